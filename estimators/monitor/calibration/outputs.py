"""Learning the recorded outputs from an estimator's state.

An estimate is smoother than the truth, so a quantity such as dissipation comes out too small if it is computed from the
estimated field. A regression on the estimator's own states has no such bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.monitor.calibration.kernel import KernelFit, KernelRegression, Pairs
from estimators.monitor.calibration.replay import Replay
from estimators.monitor.outputs import OutputReadout
from estimators.numerics.comparison import Comparison
from estimators.reduction.problem import Problem


@dataclass(frozen=True)
class OutputFit:
    """Tries linear maps, then squares, then bumps: on the estimate, and then with the estimator's memory too.

    Attributes:
        worthwhile: A larger regression costs flash, so it must lower the error by this share.
        widest: With more inputs than this, all states are about equally far apart, and bumps are not tried.
    """

    regression: KernelRegression = field(
        default_factory=lambda: KernelRegression(centres=200, ridges=KernelRegression.ridges[:-1])
    )
    worthwhile: float = 0.03
    widest: int = 300

    def fit(
        self,
        problem: Problem,
        training: Replay,
        held_out: Replay,
        fits_chip: Callable[[OutputReadout], bool] | None = None,
    ) -> OutputReadout | None:
        """The readout, or None if no output is a recorded one. Each output takes its own ridge.

        With `fits_chip`, only the readouts that it accepts are chosen from, unless it accepts none.
        """
        recorded, rank, regression = np.flatnonzero(problem.outputs.recorded), problem.rom.rank, self.regression
        if not recorded.size:
            return None
        now, later = regression.rows(training.real), regression.rows(held_out.real, held=True)
        truths, held = (
            np.asarray(training.episodes.outputs)[now][:, recorded],
            np.asarray(held_out.episodes.outputs)[later][:, recorded],
        )
        states, held_states = (
            np.nan_to_num(part).clip(-1e30, 1e30) for part in (training.states[now], held_out.states[later])
        )
        # A map that is fitted to the true states gains nothing from knowing the training data by heart.
        sources = [states[:, :rank], training.episodes.coordinates[now], states]
        sources = sources[: 1 if np.array_equal(*sources[:2]) else 2 + (states.shape[1] > rank)]
        fits: list[list[KernelFit]] = []
        for inputs in sources:
            scale = np.append(problem.mode_scale, inputs.std(0)[rank:].clip(1e-3))
            bumps = regression.bumps(inputs[: None if len(scale) <= self.widest else 1], inputs.mean(0), scale)
            linear = replace(bumps[0], centres=bumps[0].centres[:0])
            for features in [
                linear,
                *(replace(each, squares=True) for each in [linear, *bumps * (len(scale) <= self.widest)]),
            ]:
                pairs = [
                    (Pairs(inputs, truths[:, [i]]), Pairs(held_states[:, : len(scale)], held[:, [i]]))
                    for i in range(len(recorded))
                ]
                fits.append([regression.fit(features, *both) for both in pairs])
        fits.sort(key=lambda fit: len(fit[0].weights))
        units = np.nan_to_num([own.errors for own in fits[0]]).mean(1, keepdims=True) + 1e-300
        errors = [np.nan_to_num([own.errors for own in fit] / units).sum(0) for fit in fits]
        readouts = [_readout(fit, recorded, len(problem.outputs)) for fit in fits]
        allowed = [i for i, readout in enumerate(readouts) if fits_chip and fits_chip(readout)] or range(len(fits))
        return readouts[allowed[Comparison(least_gain=self.worthwhile).choose(errors[i] for i in allowed)]]


def _readout(fit: list[KernelFit], recorded: np.ndarray, count: int) -> OutputReadout:
    features, weights = fit[0].features, np.zeros((len(fit[0].weights), count))
    weights[:, recorded] = np.hstack([own.weights for own in fit])
    return replace(
        OutputReadout.zero(count), seen=np.arange(len(features.mean)), features=features, feature_weights=weights
    )
