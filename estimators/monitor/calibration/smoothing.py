"""Fitting the smoother of an estimator that carries no covariance."""

from dataclasses import dataclass

import numpy as np

from estimators.monitor.calibration.replay import Replay
from estimators.monitor.smoothing import LAGS, REACHES, LagSmoother, lagged
from estimators.numerics.comparison import choose
from estimators.numerics.ridge import Moments


@dataclass(frozen=True)
class LagSmootherFit:
    """Ridge regressions, chosen on validation data. Where none really helps, the estimates are left as they are.

    Attributes:
        modes: The leading modes that are looked at. Finer ones say little of an earlier error.
        ridges: Relative to the mean square of the inputs, from the strongest.
    """

    modes: int = 20
    ridges: tuple[float, ...] = (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5)

    def fit(self, held_out: Replay, training: Replay | None = None) -> LagSmoother:
        """Without a run on training data, the first halves of the validation episodes stand in for it."""
        fitted, steps = training or held_out, held_out.real.shape[1]
        mean = fitted.estimates[..., : self.modes].mean((0, 1))
        late = np.arange(steps) >= (0 if training else steps // 2)
        parts = [(fitted, np.True_ if training else ~late), (held_out, late)]
        lags = [lagged(run.estimates[..., : len(mean)] - mean) for run, _ in parts]
        weights = np.zeros((len(REACHES), lags[0].shape[-1], held_out.estimates.shape[-1]))
        for index, reach in enumerate(REACHES):
            width, samples = reach * len(mean), []
            for (run, allowed), inputs in zip(parts, lags, strict=True):
                rows = allowed & run.real & run.followed_by(LAGS[reach - 1])
                both = inputs[..., :width], run.episodes.coordinates - run.estimates
                samples.append([run.episodes.weights[rows][:, None] * part[rows] for part in both])
            (inputs, misses), (held, held_misses) = samples
            if len(inputs) > 1 and len(held) and inputs.any():
                moments, unit = Moments.of(inputs, misses), (inputs**2).mean()
                options = [weights[index, :width], *(moments.solve(ridge * unit) for ridge in self.ridges)]
                weights[index, :width] = options[
                    choose(np.linalg.norm(held_misses - held @ w, axis=1) for w in options)
                ]
        return LagSmoother(mean, weights)
