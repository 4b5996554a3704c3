"""Building an ensemble filter for a problem, on local dynamics or on dynamics of the modes."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from estimators.ensemble.filter import EnsembleFilter, EnsembleTuning, Fallback, ProcessNoise
from estimators.ensemble.localisation import Localisation, MovingOnGrid
from estimators.identification.local.geometry import GridReading
from estimators.identification.local.snapshots import Snapshots
from estimators.model import Dynamics, FixedObservation, MovingObservation
from estimators.model.decoder import Decoder, Grid
from estimators.model.dynamics.local import LocalDynamics
from estimators.reduction.episodes import Episodes
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected
from estimators.zoo.step import Step


@dataclass(frozen=True, eq=False)
class Material:
    """A problem's data as the states of an ensemble: on the grid if `local`, and else on the problem's modes.

    Attributes:
        most_values: Of the training snapshots that are held in memory. A law is learned from far fewer.
        stored_misses: Enough that the members seldom draw the same process noise twice in a row.
        parameter_drift: The process noise of a parameter, in its standard deviations. Without any, a few dozen
            members soon agree on a wrong value.
    """

    problem: Problem
    local: bool
    most_values: int = 2**25
    stored_misses: int = 96
    parameter_drift: float = 0.01

    @cached_property
    def decoder(self) -> Decoder:
        """What the ensemble's coordinates stand for."""
        return Grid.like(self.problem.rom.decoder) if self.local else self.problem.rom.decoder

    @cached_property
    def parameter_scaling(self) -> np.ndarray:
        """The mean and the standard deviation (2, q) of the parameters, over the training trajectories."""
        values = self._parameters(self.problem.train)
        return np.stack([values.mean(0), values.std(0)])

    @cached_property
    def train(self) -> Snapshots:
        """The training snapshots."""
        return self._snapshots(0, self.problem.train, self.most_values)

    @cached_property
    def validation(self) -> Snapshots:
        """The validation snapshots."""
        return self._snapshots(1, self.problem.validation, self.most_values // 4)

    def truth(self, episodes: Episodes) -> np.ndarray:
        """The scaled field (E, T, n) along validation episodes; NaN where it is masked or was not measured."""
        scaled = (self.problem.true_fields(episodes) - self.decoder.origin) / self.decoder.scale
        return np.where(episodes.weights[..., None] > 0, scaled, np.nan).astype(np.float32)

    def ensemble(self, dynamics: Dynamics, members: int, regression: Step, episodes: Episodes) -> EnsembleFilter:
        """The untuned filter. The errors of the readings and of the `regression` are measured on the `episodes`."""
        problem, rank, size = self.problem, self.decoder.rank, dynamics.size
        generator, states = np.random.default_rng(0), self.train.states[:, :size]
        pairs = self.validation if self.validation.ahead.any() else self.train
        rows = pairs.starts(max(self.stored_misses, 2 * members))
        before = pairs.states[rows, :size]
        moved = dynamics.predict(before, pairs.controls[rows + 1])
        misses = pairs.states[rows + 1, :size] - moved
        misses[:, rank:] = self.parameter_drift * generator.standard_normal((len(rows), size - rank))

        observation, basis = self._observation(), problem.rom.decoder if self.local else None
        truth = (
            self.truth(episodes)
            if self.local
            else np.where(episodes.weights[..., None] > 0, episodes.coordinates, np.nan)
        )
        complete = np.isfinite(truth[..., self.decoder.valid if self.local else slice(None)]).all(-1)
        truth, inputs = np.nan_to_num(truth[complete]), episodes.controls[complete]
        noise = mean_square(episodes.readings[complete] - observation.predict(truth, inputs))
        estimates = regression.estimates(episodes)[complete]
        errors = (estimates if basis is None else basis.expand(estimates)) - truth
        program = regression.traced(len(problem.sensors), episodes.controls.shape[-1])

        localisation, tuning = None, EnsembleTuning(largest_deviation=2.0, relaxation=0.0, caution=0.5)
        if isinstance(dynamics, LocalDynamics):
            localisation = self._localisation(dynamics)
            radius = self._sensor_spacing(localisation)
            tuning = EnsembleTuning(radius=radius, search_radius=radius)
        return EnsembleFilter(
            dynamics,
            observation,
            states[generator.choice(len(states), members, len(states) < members)],
            ProcessNoise.of(misses.astype(states.dtype), moved - before),
            np.hypot(states.std(0), misses.std(0)).astype(states.dtype),
            np.maximum(noise, problem.noise**2),
            problem.reading_deviations,
            rank,
            tuning,
            localisation,
            Fallback(program, mean_square(errors), basis),
        )

    def _parameters(self, runs: list[Projected]) -> np.ndarray:
        return np.array([[run.parameters.get(name, np.nan) for name in self.problem.parameter_names] for run in runs])

    def _snapshots(self, split: int, runs: list[Projected], values: int) -> Snapshots:
        parameters = np.nan_to_num((self._parameters(runs) - self.parameter_scaling[0]) / self.parameter_scaling[1])
        if self.local:
            return Snapshots.of(self.problem.fields[split], self.decoder, parameters, values // self.decoder.rank)
        steps = [np.flatnonzero(run.known) for run in runs]
        states = [
            np.hstack([r.coordinates[k], np.tile(p, (len(k), 1))])
            for r, k, p in zip(runs, steps, parameters, strict=True)
        ]
        controls = [run.controls[own] for run, own in zip(runs, steps, strict=True)]
        origins = [[np.full(len(own), number), own] for number, own in enumerate(steps)]
        return Snapshots(np.concatenate(states), np.concatenate(controls), np.hstack(origins))

    def _observation(self) -> FixedObservation:
        modal, decoder, layout = self.problem.rom.observation, self.decoder, self.decoder.layout
        if not self.local:
            return modal
        if not isinstance(modal, MovingObservation):
            return FixedObservation(self._sensor_weights() * decoder.scale, modal.offset)
        bare = replace(modal, matrix=modal.matrix[:, :0], table=modal.table[:, -2:])
        ticks = [
            layout.coordinates.get(axis, np.arange(size))
            for axis, size in zip(layout.space_axes, layout.space_shape, strict=True)
        ]
        return MovingOnGrid(
            **{field.name: getattr(bare, field.name) for field in fields(bare)},
            grid_ticks=np.concatenate(ticks, dtype=float),
            origin=decoder.origin.reshape(-1, *layout.space_shape),
            scales=decoder.scales,
            directions=np.array(GridReading().directions(layout)) - len(layout.shape),
        )

    def _sensor_weights(self) -> np.ndarray:
        """C, of shape (p, n)."""
        sensors = self.problem.sensors
        if sensors.matrix is not None:
            return sensors.matrix * self.decoder.valid
        weights = np.zeros((len(sensors), self.decoder.layout.size))
        weights[np.arange(len(sensors)), sensors.indices] = 1
        return weights

    def _localisation(self, dynamics: LocalDynamics) -> Localisation:
        """A sensor that weighs many points is put where its weight is largest, and reaches as far as its weights do."""
        domain, count = dynamics.law.domain, len(self.problem.sensors)
        points = dynamics.targets % domain.points
        if self.problem.roaming:
            return Localisation(domain, points, np.zeros((len(domain.shape), count)), np.zeros(count))
        weights = np.abs(self._sensor_weights())
        places = domain.places[:, points[weights.argmax(1)]]
        squares = (domain.squared_distances(places, domain.places)[:, points] * weights).sum(1)
        return Localisation(domain, points, places, np.sqrt(squares / np.maximum(weights.sum(1), 1e-300)))

    def _sensor_spacing(self, localisation: Localisation, least: float = 3.0) -> float:
        """The side, in cells, of the box that each sensor would have if all were spread evenly."""
        domain, roaming = localisation.domain, self.problem.roaming
        count = roaming.observation.owners.max() + 1 if roaming else np.unique(localisation.places, axis=1).shape[1]
        return max(least, float(domain.valid.any(0).sum() * domain.spacing.prod() / count) ** (1 / len(domain.shape)))


def mean_square(errors: np.ndarray) -> np.ndarray:
    """The mean square of each column, over the rows that are not NaN; zero if there are none."""
    return np.nansum(np.square(errors, dtype=float), 0) / np.maximum(np.isfinite(errors).sum(0), 1)
