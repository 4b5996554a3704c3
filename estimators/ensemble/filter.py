"""A square-root ensemble Kalman filter on any dynamics, with localisation and adaptive inflation."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators.ensemble.localisation import Localisation
from estimators.model import Basis, Dynamics, FixedObservation, MovingObservation
from estimators.model.blocks import Blocks
from estimators.numerics.ridge import fit_affine
from estimators.program.graph import Program
from estimators.program.runner import Runner


@dataclass(frozen=True)
class EnsembleTuning:
    """The filter's settings. Those that tuning does not choose have their reasons here.

    The filter is *searching* while its standard deviation is a large share of the field's. Its members are then far
    from Gaussian, and it would soon be sure of a wrong state.

    Attributes:
        radius: The taper's radius in cells once the state is found, and `search_radius` while it is searching.
        inflation: The factor on the members' deviations from their mean in each step.
        process_noise: The factor on the stored misses that are added to the members.
        reading_noise: What is added to each reading's noise, as a share of its standard deviation in training.
        searching_from: The share of the field's standard deviation from which the filter is wholly searching.
        relaxation: The share of the standard deviation that an update removes, which a searching filter gets back.
        largest_deviation: The most that a value's standard deviation may be, as a share of the training data's.
        memory: The weight of the past in each sensor's running mean of its squared, normalised innovations.
        chance: That mean inflates the members nearby once it is this many of its standard deviations too high.
        gate: A reading is refused if it is further from its prediction than this many times its training deviation.
        caution: The fallback has all the weight once the filter's error variance times this reaches the fallback's.
        forgetting: How much of that variance is remembered a step later, since a lost filter has lucky steps.
    """

    radius: float = np.inf
    search_radius: float = np.inf
    inflation: float = 1.01
    process_noise: float = 1.0
    reading_noise: float = 0.003
    searching_from: float = 0.3
    relaxation: float = 0.7
    largest_deviation: float = 0.7
    memory: float = 0.7
    chance: float = 3.0
    gate: float = 10.0
    caution: float = 2.0
    forgetting: float = 0.8


@dataclass(frozen=True, eq=False)
class ProcessNoise:
    """Stored one-step misses of the dynamics, sized for the present step. A model misses most where the state is fast.

    Attributes:
        misses: (M, size), each divided by the size that its step was expected to miss by.
        changes: The least and the most (2,) that the state changed in those steps.
        power: A miss is expected to grow with this power of the change.
    """

    misses: np.ndarray
    changes: np.ndarray = field(default_factory=lambda: np.ones(2))
    power: float = 0.0

    @classmethod
    def of(cls, misses: np.ndarray, changes: np.ndarray) -> "ProcessNoise":
        """From misses (M, size) and the changes (M, size) of the state in the same steps."""
        sizes, lengths = (np.linalg.norm(part.astype(float), axis=1) + 1e-30 for part in (misses, changes))
        lengths = np.maximum(lengths, 1e-3 * lengths.max())
        slope = fit_affine(np.log(lengths)[:, None], np.log(sizes)[:, None], 0.01)[0, 0]
        power = float(np.clip(slope, 0, 2))
        scaled = misses / (lengths[:, None] / lengths.max()) ** power
        return cls(scaled.astype(misses.dtype), np.array([lengths.min(), lengths.max()]), power)

    def drawn(self, seed: int, changes: np.ndarray) -> np.ndarray:
        """Noise of zero mean for N members that have just changed by `changes` (N, size)."""
        count, length = len(changes), np.median(np.linalg.norm(changes, axis=1))
        noise = self.misses[np.random.default_rng(seed).choice(len(self.misses), count, len(self.misses) < count)]
        return (noise - noise.mean(0)) * float((np.clip(length, *self.changes) / self.changes[1]) ** self.power)


@dataclass(frozen=True, eq=False)
class Fallback:
    """A regression from the present readings, which stands in while the ensemble is lost.

    Attributes:
        program: Its step, which has no memory.
        basis: What its coordinates stand for, if the filter's state is the grid; None if it is the same modes.
        variances: The variance of its error in each of the filter's coordinates.
    """

    program: Program
    variances: np.ndarray
    basis: Basis | None = None

    def __call__(self, reading: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Its estimate, in the filter's coordinates."""
        estimate = self._runner(np.zeros(self.program.inputs[0]), reading, inputs)
        return estimate[..., : len(self.variances)] if self.basis is None else self.basis.expand(estimate)

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self.program)


@dataclass(frozen=True, eq=False)
class EnsembleFilter:
    """N members, each a state of the dynamics, whose mean and covariance take the Kalman filter's update.

    A step costs N predictions, and O(N n p + p³) for the update. It is deterministic: a counter in the state picks
    the process noise. Beside those that `Blocks` names, its state has these blocks:

    | Name | What the block holds |
    |---|---|
    | `members` | The N members |
    | `misfit` | Each sensor's running mean of its squared innovation over that innovation's variance |
    | `trust` | The members' weight in `estimate`. The fallback has the rest, and all of it while the filter is lost |
    | `radius`, `anomalies`, `weights` | The last update, which a smoother applies to earlier members |

    Attributes:
        starts: The first members (N, size), which are training snapshots.
        deviations: The standard deviation (size,) of each value in training.
        noise: The variance (p,) of each reading's error, and `reading_deviations` (p,) its training deviation.
        rank: The number of the state's leading values that are the decoder's coordinates. Parameters follow them.
    """

    dynamics: Dynamics
    observation: FixedObservation
    starts: np.ndarray
    process: ProcessNoise
    deviations: np.ndarray
    noise: np.ndarray
    reading_deviations: np.ndarray
    rank: int
    tuning: EnsembleTuning
    localisation: Localisation | None = None
    fallback: Fallback | None = None

    def __post_init__(self) -> None:
        if not self.starts.shape[1] == self.process.misses.shape[1] == len(self.deviations) == self.dynamics.size:
            raise ValueError("its ensemble does not fit its dynamics")

    @cached_property
    def blocks(self) -> Blocks:
        """The parts of the state."""
        (count, size), readings = self.starts.shape, len(self.noise)
        offered = Blocks.of(estimate=self.rank, parameters=size - self.rank, expected=readings, refused=readings)
        running = Blocks.of(steps=1, variance=1, trust=1, misfit=readings, members=count * size)
        return offered + running + Blocks.of(radius=1, anomalies=count * readings, weights=(count + 1) * readings)

    def members(self, state: np.ndarray) -> np.ndarray:
        """The members (..., N, size) in these states."""
        return state[..., self.blocks["members"]].reshape(*state.shape[:-1], *self.starts.shape)

    def step(self, state: np.ndarray, reading: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The next state, for one state and its readings (p,). The first step has nothing to predict from."""
        tuning, before, count = self.tuning, self.blocks.split(state), len(self.starts)
        steps = int(before["steps"][0])
        members = self._predicted(self.members(state), inputs, steps) if steps else self.starts
        mean = members.mean(0)
        anomalies = members - mean

        predicted = self.observation.predict(members[:, : self.rank], inputs)
        expected, variances = predicted.mean(0), predicted.var(0, ddof=1) + self._noise
        usable = self._usable(reading, inputs)
        seen = usable & (np.abs(reading - expected) < tuning.gate * (self.reading_deviations + np.sqrt(variances)))
        innovation = np.where(seen, reading - expected, 0)
        # A missing reading counts as a usual one, and a single wild one may not inflate the members for long.
        squares = np.where(seen, np.minimum(innovation**2 / variances, tuning.gate**2), 1)
        misfit = tuning.memory * before["misfit"] + (1 - tuning.memory) * squares

        searching = min(1.0, self._relative_deviation(anomalies) / tuning.searching_from)
        radius = (
            0.0 if self.localisation is None else tuning.radius + searching * (tuning.search_radius - tuning.radius)
        )
        taper, among, nearness = self.tapers(inputs, radius)
        deviations = np.sqrt(np.square(anomalies).sum(0) / (count - 1)) + 1e-20
        wanted = deviations * self._inflation(misfit, nearness) if steps else deviations
        wanted = np.minimum(wanted, self._largest, dtype=anomalies.dtype)
        anomalies *= wanted / deviations

        predicted = self.observation.predict((mean + anomalies)[:, : self.rank], inputs)
        observed = np.where(seen, predicted - predicted.mean(0), 0)
        weights = self._weights(observed, among, innovation)
        shift, anomalies = self.corrected(anomalies, observed, weights, taper)
        deviations = np.sqrt(np.square(anomalies).sum(0) / (count - 1)) + 1e-20
        anomalies *= 1 + float(tuning.relaxation) * searching * (wanted / deviations - 1).clip(0, 1e3)
        mean = mean + shift

        claimed = self._error_variance(wanted, max(misfit.mean(), squares.mean()), innovation[seen], seen)
        variance = max(claimed, tuning.forgetting * before["variance"][0])
        if not np.isfinite(claimed + mean.sum()):  # nothing can be saved, so the next step starts afresh
            mean, anomalies, steps = self.starts.mean(0), self.starts - self.starts.mean(0), -1
            variance, misfit, observed, weights = (
                np.square(self.deviations).sum(),
                np.ones_like(misfit),
                *self._no_update,
            )
        trust, estimate = self._with_fallback(mean[: self.rank], variance, np.where(seen, reading, np.nan), inputs)
        return self.blocks.join(
            estimate=estimate,
            parameters=mean[self.rank :],
            expected=np.nan_to_num(expected),
            refused=usable & ~seen,
            steps=np.array([steps + 1.0]),
            variance=np.array([variance]),
            trust=np.array([trust]),
            misfit=misfit,
            members=(mean + anomalies).ravel(),
            radius=np.array([radius]),
            anomalies=observed.ravel(),
            weights=weights.ravel(),
        )

    def tapers(self, inputs: np.ndarray, radius: float) -> tuple[np.ndarray | None, np.ndarray | float, np.ndarray]:
        """The taper between the state and the readings (size, p), that among the readings, and each one's weight.

        That weight (points, p) sums to 1 at each point. A parameter is tapered as the average point is, or the many
        readings that each correct their own neighbourhood would all correct it in full.
        """
        if (local := self.localisation) is None:
            return None, 1.0, np.full((1, len(self.noise)), 1 / len(self.noise))
        exponents, among = local.exponents(local.places_at(self.observation, inputs), radius)
        taper = np.exp(exponents.clip(-40, 0))  # lower values would be denormal, which is slow
        rows = taper[local.points]
        if parameters := self.dynamics.size - self.rank:
            rows = np.vstack([rows, np.tile(taper.mean(0), (parameters, 1))])
        return rows, np.exp(among.astype(float)), taper / taper.sum(1, keepdims=True)

    @staticmethod
    def corrected(
        anomalies: np.ndarray, observed: np.ndarray, weights: np.ndarray, taper: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shift (size,) of the mean and the new anomalies (N, size), under an update's `weights` (N + 1, p).

        `observed` (N, p) are the anomalies of the predicted readings.
        """
        cross = anomalies.T @ (observed / (len(anomalies) - 1)).astype(anomalies.dtype)
        changes = weights.astype(anomalies.dtype) @ (cross if taper is None else cross * taper).T
        return changes[0], anomalies - changes[1:]

    def _weights(self, observed: np.ndarray, taper: np.ndarray | float, innovation: np.ndarray) -> np.ndarray:
        """`S⁻¹` times the innovation, and below it what shrinks each anomaly so that the covariance is Kalman's.

        With the readings in units of their noise, that is `(S + √S)⁻¹` times the observed anomaly.
        """
        scale = np.sqrt(self._noise)
        whitened = observed / scale
        covariance = whitened.T @ whitened / (len(observed) - 1) * taper
        values, vectors = np.linalg.eigh(np.nan_to_num(covariance, posinf=0, neginf=0))
        values = 1 + np.maximum(values, 0)
        rows = np.vstack([innovation / scale @ vectors / values, whitened @ vectors / (values + np.sqrt(values))])
        return rows @ vectors.T / scale

    def _predicted(self, members: np.ndarray, inputs: np.ndarray, steps: int) -> np.ndarray:
        controls = inputs[: len(self.dynamics.control_origin)]
        moved = self.dynamics.predict(members.astype(self.starts.dtype), controls).astype(self.starts.dtype, copy=False)
        return moved + float(self.tuning.process_noise) * self.process.drawn(steps, moved - members)

    def _usable(self, reading: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        usable = np.isfinite(reading)
        if isinstance(self.observation, MovingObservation):
            usable &= self.observation.usable(inputs[len(self.dynamics.control_origin) :])
        return usable

    def _inflation(self, misfit: np.ndarray, nearness: np.ndarray) -> np.ndarray:
        """The factor on each value's deviation. It grows where the sensors nearby miss by more than chance explains."""
        tuning, parameters = self.tuning, self.dynamics.size - self.rank
        scatter = np.sqrt(2 * np.square(nearness).sum(1) * (1 - tuning.memory) / (1 + tuning.memory))
        factors = tuning.inflation * np.sqrt((nearness @ misfit - tuning.chance * scatter).clip(1, 2))
        if self.localisation is None:
            return factors
        return np.append(factors[self.localisation.points], np.full(parameters, factors.mean()))

    def _relative_deviation(self, anomalies: np.ndarray) -> float:
        total = np.square(self.deviations[: self.rank]).sum() * (len(anomalies) - 1)
        return float(np.sqrt(np.square(anomalies[:, : self.rank]).sum() / total))

    def _error_variance(self, deviations: np.ndarray, misfit: float, innovation: np.ndarray, seen: np.ndarray) -> float:
        """The summed variance of the members' error, by the worse of two accounts.

        One is their own, raised by the misfit. The other holds however sure they are: the share of the readings'
        variance that they failed to predict.
        """
        own = np.square(deviations[: self.rank]).sum() * max(1.0, misfit)
        unexplained = (innovation**2 - self._noise[seen]) / self.reading_deviations[seen] ** 2
        return float(max(own, unexplained.sum() / max(1, seen.sum()) * np.square(self.deviations[: self.rank]).sum()))

    def _with_fallback(
        self, mean: np.ndarray, variance: float, reading: np.ndarray, inputs: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The members' weight, and the estimate."""
        if self.fallback is None:
            return 1.0, mean
        trust = 1 - min(1.0, self.tuning.caution * variance / max(self.fallback.variances.sum(), 1e-300)) ** 2
        return trust, trust * mean + (1 - trust) * np.nan_to_num(self.fallback(reading, inputs))

    @cached_property
    def _noise(self) -> np.ndarray:
        return self.noise + (self.tuning.reading_noise * self.reading_deviations) ** 2

    @cached_property
    def _largest(self) -> np.ndarray:
        return self.tuning.largest_deviation * self.deviations

    @property
    def _no_update(self) -> tuple[np.ndarray, np.ndarray]:
        count, readings = len(self.starts), len(self.noise)
        return np.zeros((count, readings)), np.zeros((count + 1, readings))
