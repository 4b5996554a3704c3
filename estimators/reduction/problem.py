"""The reduced estimation problem: all that an estimator is fitted from, and selected on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from data.sensors import Sensors
from data.sensors.faults import NO_FAULTS, Faults, FaultSizes, owners_of
from data.trajectories import Dataset
from estimators.model import ROM, Basis
from estimators.model.outputs import NO_OUTPUTS, Outputs
from estimators.reduction.episodes import LONGEST_EPISODE, Episodes, cut_episodes
from estimators.reduction.linear_fit import deviations, fit_rom
from estimators.reduction.moving import Roaming
from estimators.reduction.projection import Projected, probe_points, project, unresolved_variance

SHORT_EPISODE, FAILING_STEPS = 40, 160
FEWEST_PATHS = 24  # sets of moving sensors' paths, so that no choice rests on a lucky one


@dataclass(frozen=True, eq=False)
class Problem:
    """The model, the sensors, and the projected training and validation data. It holds no test data.

    Its memory grows with the number of snapshots times the rank, and not with the size of the field.

    Attributes:
        noise: The standard deviation (p,) of each reading, in the data's units.
        unresolved: The mean square (n,) of what the basis cannot represent in the validation data, in scaled units.
        fault_sizes: The largest faults of the sensors that training and validation draw.
        roaming: What draws the paths, if the sensors move.
        simulated: Runs of learned dynamics. A policy trains on them beside `train`, and nothing else reads them.
        fields: The training and the validation data themselves, for a candidate that has a decoder of its own.
        basis_of: Fits a basis of up to so many modes to the training data, in the way that the problem's was fitted.
        as_in_paper: Whether episodes follow the paper, with random initial estimates and no reading of snapshot 0.
        outputs: The named quantities that are estimated beside the field.
    """

    rom: ROM
    sensors: Sensors
    train: list[Projected]
    validation: list[Projected]
    noise: np.ndarray
    unresolved: np.ndarray
    control_names: tuple[str, ...] = ()
    fault_sizes: FaultSizes = NO_FAULTS
    roaming: Roaming | None = None
    simulated: tuple[Projected, ...] = ()
    fields: tuple[Dataset, ...] = ()
    basis_of: Callable[[int], Basis] | None = None
    as_in_paper: bool = False
    outputs: Outputs = NO_OUTPUTS

    @cached_property
    def faults(self) -> Faults:
        """What is done to the readings in training and in validation."""
        owners = (
            self.roaming.observation.owners if self.roaming else owners_of(self.sensors, self.rom.layout.space_size)
        )
        noise = self.noise if self.noise.any() else None
        return Faults(
            noise, owners=owners, sizes=self.fault_sizes, deviations=self.reading_deviations, drawn=True, gated=True
        )

    @cached_property
    def coordinates(self) -> np.ndarray:
        """All N training snapshots in the basis, (N, r)."""
        return np.concatenate([run.coordinates for run in self.train])

    @cached_property
    def mode_deviations(self) -> np.ndarray:
        """Each coordinate's standard deviation σ_i, (r,), but no less than a thousandth of the largest."""
        deviations = self.coordinates.std(0)
        return np.maximum(deviations, 1e-3 * deviations.max())

    @cached_property
    def mode_scale(self) -> np.ndarray:
        """The unit (r,) in which networks see each mode, `sqrt(σ_max σ_i)`: halfway to whitening them."""
        return np.sqrt(self.mode_deviations * self.mode_deviations.max())

    @cached_property
    def readings(self) -> np.ndarray:
        """All N training readings, (N, p), without added noise."""
        return np.concatenate([run.readings for run in self.train])

    @cached_property
    def inputs(self) -> np.ndarray:
        """What is known beside each of those readings: the controls, and then the positions of sensors that move."""
        return np.concatenate([run.inputs for run in self.train])

    @cached_property
    def reading_mean(self) -> np.ndarray:
        """Each reading's mean in training, (p,)."""
        return np.nanmean(self.readings, 0)

    @cached_property
    def reading_deviations(self) -> np.ndarray:
        """Each reading's standard deviation in training, (p,), noise included."""
        return np.hypot(deviations(self.readings), self.noise)

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters that every training trajectory carries, and that vary among them."""
        carried = [run.parameters for run in self.train]
        return tuple(n for n in carried[0] if all(n in p for p in carried) and len({p[n] for p in carried}) > 1)

    @cached_property
    def typical_norm(self) -> float:
        """The root mean square, in training, of the scaled field's norm."""
        return float(np.sqrt(np.concatenate([run.energies.sum(1) for run in self.train]).mean()))

    @cached_property
    def _zero_was_moved(self) -> bool:
        """Whether centring took away a mean that counts beside the fluctuations."""
        return bool(np.nansum((self.rom.decoder.origin / self.rom.decoder.scale) ** 2) > 0.1 * self.typical_norm**2)

    def weights(self, run: Projected) -> np.ndarray:
        """For each of a trajectory's T steps, one over the norm that errors are relative to.

        Data whose zero was moved take one norm for all steps, so that the choice of zero (K or °C) cannot matter. A
        snapshot that was not measured has no weight.
        """
        if self._zero_was_moved:
            return run.known / self.typical_norm
        return run.known / np.maximum(np.sqrt(run.energies.sum(1)), 0.1 * self.typical_norm)

    @cached_property
    def episodes(self) -> Episodes:
        """The validation episodes: the same readings, noise and initial estimates for every candidate."""
        return self.cut(self.validation, LONGEST_EPISODE)

    @cached_property
    def short_episodes(self) -> Episodes:
        """The validation data in short pieces, which show many starts."""
        return self.cut(self.validation, SHORT_EPISODE)

    @cached_property
    def failing_episodes(self) -> Episodes:
        """Validation episodes in which the sensors fail in many ways, each in a few episodes.

        They are slow, or lose readings at random, or some of them are dead, or all fall silent, or they fail as they
        do in training.
        """
        every, generator = self.episodes.thinned(math.inf, FAILING_STEPS), np.random.default_rng(3)
        (steps, width), owners = every.readings.shape[1:], self.faults.owners
        time, sensors = np.arange(steps)[:, None], np.arange(width) if owners is None else owners
        patterns: list[Faults] = []
        for period, share in ((2, 0.25), (4, 0.5), (10, 0.85)):
            order = generator.permutation(sensors.max() + 1)[sensors]
            some = order < min(max(1, round(share * (order.max() + 1))), order.max())
            lost = (time % period > 0, some & (time % period > 0), some, ~some & (order > 0), time >= share * steps / 2)
            patterns += [Faults(missing=1.0 * part) for part in (*lost, share)]
            patterns += [Faults(dropout=1.0, owners=owners)] * 3
        episodes = every.chosen(np.arange(len(patterns)) * len(every.readings) // len(patterns))
        pairs = zip(patterns, episodes.readings[:, None], strict=True)
        return replace(episodes, readings=np.concatenate([faults.apply(part, generator) for faults, part in pairs]))

    @cached_property
    def training_episodes(self) -> Episodes:
        """Episodes of the training data, for what is fitted to an estimator's own estimates."""
        return self.cut(self.train, LONGEST_EPISODE)

    def truncated(self, rank: int) -> "Problem":
        """The same problem on the leading modes alone, with its linear model fitted afresh."""
        train, validation = ([run.truncated(rank) for run in runs] for runs in (self.train, self.validation))
        return replace(self, rom=fit_rom(self.rom.decoder.truncated(rank), train), train=train, validation=validation)

    def with_decoder(self, decoder: Basis | None) -> "Problem":
        """The same problem on another basis, on which the data are projected once. None stands for its own."""
        if decoder is None or decoder is self.rom.decoder:
            return self
        if decoder not in self._on_decoders:
            train, validation = (
                [
                    replace(new, outputs=old.outputs)
                    for new, old in zip(project(part, decoder, self.sensors, probe_points(decoder)), runs, strict=True)
                ]
                for part, runs in zip(self.fields, (self.train, self.validation), strict=True)
            )
            unresolved, rom = unresolved_variance(self.fields[1], validation, decoder), fit_rom(decoder, train)
            self._on_decoders[decoder] = replace(
                self, rom=rom, train=train, validation=validation, unresolved=unresolved, simulated=()
            )
        return self._on_decoders[decoder]

    @cached_property
    def _on_decoders(self) -> dict[Basis, "Problem"]:
        return {}

    def restated(self, episodes: Episodes) -> Episodes:
        """Validation episodes that were cut on another basis, with the same readings and the truth on this one."""
        coordinates = episodes.along([run.coordinates for run in self.validation])
        residuals = episodes.along([run.residuals for run in self.validation])
        weights = episodes.along([self.weights(run) for run in self.validation]) * (episodes.weights > 0)
        starts = np.zeros_like(coordinates[:, 0])
        return replace(episodes, starts=starts, coordinates=coordinates, residuals=residuals, weights=weights)

    def on_measured(self, episodes: Episodes, estimates: np.ndarray) -> np.ndarray:
        """`Episodes.errors` on validation episodes, but without the values that the basis filled into gaps.

        Each basis fills them in its own way, so counting them would favour the estimator that fills them alike.
        """
        errors, decoder = episodes.errors(estimates), self.rom.decoder
        for row, (source, first) in enumerate(zip(episodes.sources, episodes.firsts, strict=True)):
            if source < len(self.validation) and (run := self.validation[source]).gaps is not None:
                steps = np.flatnonzero(episodes.weights[row])
                squares = run.squared_errors(decoder, first + steps, estimates[row, steps]) / decoder.scales**2
                errors[row, steps] = np.sqrt(squares.sum(-1)) * episodes.weights[row, steps]
        return errors

    def true_fields(self, episodes: Episodes) -> np.ndarray:
        """The flat fields (E, T, n) along validation episodes, in the data's units. NaN was not measured."""
        fields = episodes.along([run.states for run in self.fields[1].trajectories if len(run) > 1])
        return fields.reshape(*episodes.weights.shape, -1)

    def cut(self, trajectories: list[Projected], length: int) -> Episodes:
        """Episodes of up to `length` steps from these trajectories, under this problem's faults."""
        count = len(trajectories)
        if self.roaming:
            draws = np.random.default_rng(5)
            copies = -(-FEWEST_PATHS * length // sum(max(len(run), length) for run in trajectories))
            trajectories = [self.roaming.redrawn(run, draws) for run in trajectories * copies]
        episodes = cut_episodes(trajectories, length, self.weights, self.faults, self.as_in_paper)
        return replace(episodes, sources=episodes.sources % count)
