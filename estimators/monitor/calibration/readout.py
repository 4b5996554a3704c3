"""Fitting what the estimators on one decoder share of their monitors: the readout and the detector of offsets."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch

from estimators.monitor.calibration.kernel import KernelRegression, Pairs
from estimators.monitor.calibration.offsets import OffsetFit
from estimators.monitor.calibration.replay import Replay
from estimators.monitor.readout import Readout
from estimators.monitor.update import Observer
from estimators.numerics.comparison import Comparison
from estimators.reduction.linear_fit import deviations
from estimators.reduction.problem import Problem


@dataclass(frozen=True)
class ReadoutFit:
    """Regressions from an estimator's own estimates. The monitor runs on small chips, so they are kept small.

    Attributes:
        regression: It goes without the weakest ridge, whose large weights would cancel in single precision.
        bumps: The numbers of bumps that are tried, each of which costs flash for r + p values.
        worthwhile: More bumps must lower the error by this share.
        coordinates: The most that are looked at: those that vary most.
    """

    regression: KernelRegression = field(
        default_factory=lambda: KernelRegression(ridges=KernelRegression.ridges[:-1], samples=4000)
    )
    offsets: OffsetFit = field(default_factory=OffsetFit)
    bumps: tuple[int, ...] = (0, 32, 128)
    worthwhile: float = 0.08
    coordinates: int = 128

    def observer(self, problem: Problem, training: Replay, held_out: Replay) -> Observer:
        """From an estimator's runs on the training and the validation data."""
        controls, variances = np.concatenate([run.controls[1:] for run in problem.train]), problem.coordinates.var(0)
        means = np.append(problem.reading_mean, controls.mean(0))
        units = np.append(problem.reading_deviations, deviations(controls))
        episodes = problem.training_episodes
        inputs = (np.dstack([episodes.readings, episodes.controls[..., : controls.shape[1]]]) - means) / units
        values, drive = np.split(inputs, [len(problem.sensors)], -1)
        detector = self.offsets.fit(values, drive, episodes.weights > 0)
        read = np.sort(np.argsort(-variances)[: self.coordinates])
        readout, mean = self._readout(problem, read, training, held_out), torch.tensor(problem.coordinates.mean(0))
        observation = problem.rom.observation
        sensing = (
            np.vstack([observation.matrix.T, observation.offset - problem.reading_mean]) / problem.reading_deviations
        )
        constants = torch.tensor(means), torch.tensor(units)
        return Observer(*constants, detector, readout, torch.tensor(sensing), read, mean, variances.sum() + 1e-30)

    def _readout(self, problem: Problem, read: np.ndarray, training: Replay, held_out: Replay) -> Readout:
        dynamics, names, regression = problem.rom.dynamics, problem.parameter_names, self.regression
        response = (problem.rom.observation.matrix @ dynamics.jacobians()[1]).T / problem.reading_deviations

        def pairs(run: Replay) -> list[Pairs]:
            """For the next readings less the control's effect, the parameters, and the logarithm of the error."""
            allowed, episodes = run.settled & run.followed_by(1), run.episodes
            which, steps = regression.rows(allowed if allowed.any() else run.real, run is held_out)
            following, estimates = (which, np.minimum(steps + 1, allowed.shape[1] - 1)), run.estimates[which, steps]
            push = episodes.controls[following][:, : len(response)] - dynamics.control_origin
            readings = (
                episodes.readings[following] - problem.reading_mean
            ) / problem.reading_deviations - push @ response
            parameters = np.array([[known.get(name, np.nan) for name in names] for known in episodes.parameters])
            squares = ((estimates - episodes.coordinates[which, steps]) ** 2).sum(1) + episodes.residuals[which, steps]
            sizes = np.log(squares + 0.01 * squares.mean() + 1e-300)[:, None] / 2
            return [Pairs(estimates[:, read], part) for part in (readings, parameters[which], sizes - sizes.mean())]

        train, held = pairs(training), pairs(held_out)
        aims = Pairs(train[0].inputs, np.hstack([train[0].targets[:, :: 1 + len(response.T) // 16], train[1].targets]))
        widths = regression.bumps(aims.inputs, problem.coordinates.mean(0)[read], problem.mode_scale[read])
        widths = [regression.ordered(features, aims, max(self.bumps)) for features in widths]
        options = [replace(each, centres=each.centres[:count]) for count in self.bumps for each in widths[: count or 1]]
        fits = [
            [regression.fit(features, *both) for both in zip(train[:2], held[:2], strict=True)] for features in options
        ]
        errors = [
            sum(
                np.nan_to_num(own.errors / (np.nanmean(plain.errors) + 1e-300))
                for own, plain in zip(fit, fits[0], strict=True)
                if np.isfinite(plain.errors).any()
            )
            for fit in fits
        ]
        readings, parameters = fits[Comparison(least_gain=self.worthwhile).choose(errors)]
        values = np.array([[run.parameters[name] for name in names] for run in problem.train])
        return Readout(
            features=readings.features,
            parameter_names=names,
            parameter_weights=parameters.weights,
            parameter_range=np.stack([values.min(0), values.max(0)]),
            reading_weights=readings.weights,
            reading_response=response,
            control_origin=dynamics.control_origin,
            size_weights=regression.fit(readings.features, train[2], held[2]).weights[:, 0],
        )
