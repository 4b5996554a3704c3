"""Choosing how an estimator looks ahead: from its estimate alone, from its whole state, or by its own model."""

from dataclasses import dataclass, field

import numpy as np

from estimators.base import Forecaster
from estimators.monitor.calibration.kernel import KernelRegression, Pairs, best
from estimators.monitor.calibration.replay import Replay
from estimators.monitor.features import Features
from estimators.monitor.forecast import DirectForecast, StateForecast, control_response
from estimators.numerics.comparison import choose
from estimators.reduction.problem import Problem


@dataclass(frozen=True)
class ForecastFit:
    """Regressions from a state to the true coordinates of the steps that follow it.

    Attributes:
        horizon: The steps that are forecast at once. A longer forecast goes on from its own last state.
        targets: The most coordinates of all those steps together, which shortens the horizon on a wide decoder.
        perturbations: That last state lies off those that training visited, and a fit that has not been shown such
            inputs blows up there. So training takes copies that are perturbed by these shares of each mode's size.
    """

    regression: KernelRegression = field(default_factory=lambda: KernelRegression(centres=600))
    horizon: int = 20
    targets: int = 1024
    perturbations: tuple[float, ...] = (0.0, 0.02, 0.1)

    def direct(self, problem: Problem, training: Replay, held_out: Replay) -> DirectForecast:
        """The forecast from the estimate alone, for any estimator on this decoder."""
        rank, draws = problem.rom.rank, np.random.default_rng(3)
        horizon = max(
            1, min(self.horizon, self.targets // rank, *(run.real.shape[1] // 4 for run in (training, held_out)))
        )
        pairs = [self._futures(problem, run, run.estimates, horizon, run is held_out) for run in (training, held_out)]
        features = self._features(pairs[0], pairs[1], problem.coordinates.mean(0), problem.mode_scale)
        sizes = np.multiply.outer(self.perturbations, problem.mode_deviations)[:, None]
        shown = [
            Pairs(np.vstack(inputs + sizes * draws.standard_normal(inputs.shape)), np.tile(targets, (len(sizes), 1)))
            for inputs, targets in (pairs[0], Pairs(*(part[:: len(sizes)] for part in pairs[1])))
        ]
        weights = self.regression.fit(features, *shown).weights
        return DirectForecast(features, weights.reshape(-1, horizon, rank), problem.rom.dynamics)

    def best(
        self,
        problem: Problem,
        direct: DirectForecast,
        by_model: Forecaster | None,
        training: Replay | None,
        held_out: Replay,
    ) -> Forecaster:
        """The first of the direct forecast and those that read more of the state, that no other really beats."""
        (_, horizon, rank), options = direct.weights.shape, [direct, *filter(None, [by_model])]
        if by_model is None and training and training.states.shape[-1] > rank:
            states = [np.nan_to_num(run.states).clip(-1e30, 1e30) for run in (training, held_out)]
            train, held = (
                self._futures(problem, run, own, horizon, run is held_out)
                for run, own in zip((training, held_out), states, strict=True)
            )
            deviation = train.inputs.std(0)[rank:]
            scale = np.append(direct.features.scale, np.where(deviation > 1e-9, deviation, 1.0))
            fit = self.regression.fit(self._features(train, held, train.inputs.mean(0), scale), train, held)
            options.append(StateForecast(fit.features, fit.weights.reshape(-1, horizon, rank), direct))
        if len(options) == 1:
            return direct
        now, ahead = self._steps(held_out, horizon, True)
        episodes, count = held_out.episodes, len(problem.control_names)
        with np.errstate(all="ignore"):
            found = [forecast(held_out.states[now], episodes.controls[ahead][..., :count]) for forecast in options]
            errors = [
                np.linalg.norm(part - episodes.coordinates[ahead], axis=-1) * episodes.weights[ahead] for part in found
            ]
        return options[choose(np.nan_to_num(part, nan=np.inf, posinf=np.inf) for part in errors)]

    def _features(self, train: Pairs, held: Pairs, mean: np.ndarray, scale: np.ndarray) -> Features:
        """The bumps' width is chosen on every fifth target, which is enough to tell."""
        few = [Pairs(part.inputs, part.targets[:, :: 5 if part.targets.shape[1] > 50 else 1]) for part in (train, held)]
        return best(
            [self.regression.fit(each, *few) for each in self.regression.bumps(train.inputs, mean, scale)]
        ).features

    def _steps(self, run: Replay, horizon: int, held: bool) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """The indices of a sample (N,) of settled steps, and those (N, H) of the steps after each."""
        allowed = run.settled & run.followed_by(horizon)
        which, steps = self.regression.rows(allowed if allowed.any() else run.real, held)
        return (which, steps), (
            which[:, None],
            np.minimum(steps[:, None] + 1 + np.arange(horizon), allowed.shape[1] - 1),
        )

    def _futures(self, problem: Problem, run: Replay, states: np.ndarray, horizon: int, held: bool) -> Pairs:
        """States, and the coordinates that follow each, less what the controls add to them."""
        now, ahead = self._steps(run, horizon, held)
        driven = control_response(problem.rom.dynamics, run.episodes.controls[ahead][..., : len(problem.control_names)])
        return Pairs(states[now], (run.episodes.coordinates[ahead] - driven).reshape(len(driven), -1))
