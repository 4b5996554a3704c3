"""Everything that is done to readings. Training, validation, calibration and evaluation all use `Faults`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from data.sensors.sets import Sensors
from data.support.errors import InputError

SPIKE = 30.0  # standard deviations
LARGEST_SIZES = {"noise": 10, "offset": 10, "gain": 1, "lag": 1, "spikes": 1, "outage": 1_000_000, "missing": 1}
LARGEST_SIZES |= {"slow": 1_000_000, "drift": 10, "stuck": 1_000_000}
COUNTED = {"outage": "steps", "slow": "steps", "stuck": "sensors"}  # the faults whose sizes are whole numbers


@dataclass(frozen=True)
class Mixture:
    """How often training meets each fault.

    Attributes:
        clean: The share of episodes in which the instrument has no fault, so that accuracy without faults is kept.
        present: The share of the others in which any one fault is present.
        dear: The same for an outage, and for slow or stuck sensors. Their errors are so large that more of them would
            drown what the other faults have to teach.
        dropouts: The shares, among the episodes in which sensors fail, of readings lost at random, a sensor that dies,
            slow sensors and an outage.
        most_missing: The largest share of readings that such an episode loses at random.
        slowest: The most steps between two readings of its slow sensors.
        longest_outage: In steps. Worse gaps cost a policy accuracy on clean readings, and are left to its backup.
    """

    clean: float = 0.15
    present: float = 0.7
    dear: float = 0.15
    dropouts: tuple[float, float, float, float] = (0.45, 0.35, 0.1, 0.1)
    most_missing: float = 0.5
    slowest: int = 6
    longest_outage: int = 8


MIXTURE = Mixture()


class Draws(Protocol):
    """A source of random numbers, such as NumPy's `Generator`."""

    def random(self, size: Any, /) -> Any:
        """Uniform numbers between 0 and 1."""

    def standard_normal(self, size: Any, /) -> Any:
        """Gaussian numbers."""


@dataclass(frozen=True)
class FaultSizes:
    """How large each of an ordinary instrument's faults is. Below, s is a reading's standard deviation in training.

    Attributes:
        noise: The reading becomes `y + noise · s · N(0, 1)`.
        offset: It becomes `y ± offset · s`, with one sign for each reading and episode.
        gain: It becomes `y (1 ± gain)`, likewise.
        lag: It becomes `y'_k = lag · y'_{k-1} + (1 − lag) y_k`.
        spikes: This share of the readings becomes `30 s`.
        outage: Every reading is missing for this many steps in mid-episode.
        missing: This share of the readings is missing.
        slow: The sensors are read only at every so many steps, and are missing in between.
        drift: An offset that grows evenly over the episode, from zero to `± drift · s`.
        stuck: This many sensors repeat their last reading from mid-episode on.
    """

    noise: float = 0.0
    offset: float = 0.0
    gain: float = 0.0
    lag: float = 0.0
    spikes: float = 0.0
    outage: float = 0.0
    missing: float = 0.0
    slow: float = 0.0
    drift: float = 0.0
    stuck: float = 0.0

    def __bool__(self) -> bool:
        return any(vars(self).values())

    @classmethod
    def of(cls, given: object, option: str) -> "FaultSizes":
        """From the mapping that a user gave for `option`, perhaps as YAML text, or from None for no faults."""
        import yaml  # estimating never needs it

        with suppress(yaml.YAMLError, RecursionError):
            given = yaml.safe_load(given) if isinstance(given, str) else given
        example = "{offset: 0.05, spikes: 0.01}"
        if not isinstance(given, Mapping | None):
            raise InputError(f"{option} is {given!r}. Give a mapping in quotes, such as '{example}'.")
        sizes = {}
        for name, size in (given or {}).items():
            if name not in LARGEST_SIZES:
                raise InputError(
                    f"{option}: there is no fault '{name}'. Choose from: {', '.join(LARGEST_SIZES)}. "
                    f"Put a space after each colon, as in '{example}'."
                )
            try:
                sizes[name] = math.nan if isinstance(size, bool) else float(size)
            except (TypeError, ValueError, OverflowError):
                sizes[name] = math.nan
            if not 0 <= sizes[name] <= LARGEST_SIZES[name] or (name in COUNTED and sizes[name] % 1):
                kind = f"a whole number of {COUNTED[name]}" if name in COUNTED else "a number"
                raise InputError(f"{option}: {name} is {size!r}. Give {kind} from 0 to {LARGEST_SIZES[name]:,}.")
        return cls(**sizes)

    @property
    def drawn_once(self) -> bool:
        """Whether a sign or a sensor is drawn once for a whole episode, so that only several episodes show a mean."""
        return any((self.offset, self.gain, self.drift, self.stuck))

    def as_mapping(self) -> dict[str, float]:
        """The faults that are present, as a user would give them."""
        return {name: size for name, size in vars(self).items() if size}


NO_FAULTS = FaultSizes()


@dataclass(frozen=True, eq=False)
class Faults:
    """Turns perfect readings into what imperfect sensors would report. NaN stands for a missing reading.

    A fault that is None draws no random numbers. One that is zero draws them all the same, so that tests at
    different sizes of it see the same episodes. Of `sizes`, only those above zero draw any.

    Attributes:
        noise: The standard deviation (p,) of each reading, in the data's units.
        missing: The share of readings that are lost at random: one value, or one for each episode and step (E, T, 1).
        dead: Which of the readings (p,) never arrive.
        dropout: The share of episodes in which sensors fail. Readings are lost at random, or one sensor dies, or
            all or some are read only every few steps, or all are out for any part of the episode.
        owners: The sensor (p,) that each reading comes from, since a sensor's components fail together. By default
            each reading is a sensor of its own.
        sizes: The instrument's faults. They are relative to `deviations`, each reading's standard deviation (p,).
        drawn: As in training: each episode draws its own sizes, up to those given, and some episodes stay clean.
        gated: Spikes come out as missing, which is how a policy sees them behind the gate of a saved estimator.
    """

    noise: np.ndarray | None = None
    missing: float | np.ndarray | None = None
    dead: np.ndarray | None = None
    dropout: float = 0.0
    owners: np.ndarray | None = None
    sizes: FaultSizes = NO_FAULTS
    deviations: np.ndarray | float = 1.0
    drawn: bool = False
    gated: bool = False

    @property
    def disturbing(self) -> bool:
        """Whether the readings differ from one draw to the next by noise or by an instrument's faults."""
        return self.noise is not None or bool(self.sizes)

    def apply(self, readings: np.ndarray, draws: Draws) -> np.ndarray:
        """What the sensors report in E episodes whose true readings are (E, T, p). The argument is left as it was."""
        if self.noise is not None:
            readings = readings + self.noise * draws.standard_normal(readings.shape)
        lost = np.zeros(readings.shape, bool)
        if self.missing is not None:
            lost |= draws.random(readings.shape) < self.missing
        if self.dead is not None:
            lost |= self.dead
        if self.dropout:
            lost |= self._dropouts(readings.shape, draws)
        if self.sizes:
            readings = self._through_instrument(readings, draws)
        return np.where(lost, np.nan, readings)

    def _through_instrument(self, readings: np.ndarray, draws: Draws) -> np.ndarray:
        (count, steps, width), sizes = readings.shape, self.sizes
        faulty = draws.random((count, 1, 1)) >= MIXTURE.clean if self.drawn else True

        def size(most: float, columns: int = 1, share: float = MIXTURE.present) -> np.ndarray:
            if not self.drawn:
                return np.full((count, 1, columns), most)
            return most * draws.random((count, 1, columns)) * faulty * (draws.random((count, 1, 1)) < share)

        def signed(most: float) -> np.ndarray:
            return size(most, width) * np.where(draws.random((count, 1, width)) < 0.5, -1, 1)

        if sizes.lag:
            readings = _lagged(readings, size(sizes.lag)[:, 0])
        if sizes.gain:
            readings = readings * (1 + signed(sizes.gain))
        if sizes.offset:
            readings = readings + signed(sizes.offset) * self.deviations
        if sizes.drift:
            readings = readings + signed(sizes.drift) * self.deviations * np.linspace(0, 1, steps)[:, None]
        if sizes.noise:
            readings = readings + size(sizes.noise) * self.deviations * draws.standard_normal(readings.shape)
        if sizes.spikes:
            hit = (draws.random(readings.shape) < size(sizes.spikes)) & ~np.isnan(readings)
            readings = np.where(hit, np.nan if self.gated else SPIKE * self.deviations, readings)
        if sizes.stuck:
            owners = self._owners(width)
            ranks = draws.random((count, 1, int(owners.max()) + 1)).argsort(-1)[..., owners]
            stuck = (ranks < size(sizes.stuck, share=MIXTURE.dear)) & (np.arange(steps)[:, None] > steps // 2)
            readings = np.where(stuck, readings[:, steps // 2, None], readings)
        if sizes.slow:
            period = np.maximum(np.ceil(size(sizes.slow, share=MIXTURE.dear)), 1)
            readings = np.where(np.arange(steps)[:, None] % period > 0, np.nan, readings)
        if sizes.missing:
            readings = np.where(draws.random(readings.shape) < size(sizes.missing), np.nan, readings)
        if sizes.outage:
            length, time = np.minimum(np.ceil(size(sizes.outage, share=MIXTURE.dear)), steps), np.arange(steps)[:, None]
            onset = np.floor((steps - length) * (0.4 + 0.4 * draws.random((count, 1, 1)) if self.drawn else 0.5))
            readings = np.where((onset <= time) & (time < onset + length), np.nan, readings)
        return readings

    def _dropouts(self, shape: tuple[int, ...], draws: Draws) -> np.ndarray:
        count, steps, width = shape
        owners, time = self._owners(width), np.arange(steps)[:, None]
        kind, rate, which, onset, span = draws.random((5, count, 1, 1))
        sensors = int(owners.max()) + 1
        scattered = draws.random(shape) < rate * MIXTURE.most_missing
        dead = (owners == (which * sensors).astype(int)) & (time >= (2 * onset - 1) * steps) & (sensors > 1)
        # Periods and lengths are log-uniform, since short ones are the commoner. Half the time all sensors are slow.
        period = np.floor(2 * ((MIXTURE.slowest + 1) / 2) ** rate)
        chosen = draws.random((count, 1, sensors))
        chosen = (chosen < 2 * which) | (chosen == chosen.min(-1, keepdims=True))
        slow = chosen[..., owners] & ((time + np.floor(onset * period)) % period > 0)
        length = np.floor(min(steps, MIXTURE.longest_outage + 1) ** span)
        begin = np.floor(onset * (steps - length + 1))
        outage = (time >= begin) & (time < begin + length)
        limits = self.dropout * np.cumsum(MIXTURE.dropouts)
        return np.select([kind < limit for limit in limits], [scattered, dead, slow, outage], False)

    def _owners(self, width: int) -> np.ndarray:
        return np.arange(width) if self.owners is None else self.owners


def _lagged(readings: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Each sensor starts at its first true reading, and starts afresh after a gap in the record."""
    lagged = np.array(readings, dtype=float)
    for k in range(1, lagged.shape[1]):
        lagged[:, k] += lag * np.where(np.isnan(lagged[:, k - 1]), 0, lagged[:, k - 1] - lagged[:, k])
    return lagged


def noise_levels(noise: float | Sequence[float], count: int) -> np.ndarray:
    """The standard deviation of each of `count` readings, from one value or one for each."""
    levels = np.atleast_1d(np.asarray(noise, dtype=float))
    if len(levels) not in (1, count) or not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError(f"The noise {noise} must be one standard deviation, or {count} of them, none negative.")
    return np.broadcast_to(levels, count).copy()


def dead_readings(sensors: Sensors, dead: Sequence[str]) -> np.ndarray:
    """Which readings (p,) belong to the sensors, or are the readings, of these names."""
    names, found = [name.casefold() for name in sensors.names], np.zeros(len(sensors), bool)
    for wanted in dead:
        hit = np.array([wanted.casefold() in (name, name.rpartition(":")[0]) for name in names])
        if not hit.any():
            raise InputError(f"--dead: there is no sensor '{wanted}'. Choose from: {', '.join(sensors.names)}.")
        found |= hit
    return found


def owners_of(sensors: Sensors, space_size: int) -> np.ndarray:
    """A number (p,) for each reading, the same for those that are taken at one of the field's `space_size` points."""
    places = np.arange(len(sensors)) if sensors.indices is None else sensors.indices % space_size
    return np.unique(places, return_inverse=True)[1]
