"""Setting the alarm's thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from estimators.monitor.adaptive import SETTLING
from estimators.monitor.calibration.replay import Observed
from estimators.monitor.past import EpisodePast
from estimators.monitor.update import Update
from estimators.reduction.problem import Problem


@dataclass(frozen=True)
class AlarmFit:
    """The alarm's thresholds lie above what healthy validation data showed.

    Attributes:
        margin: The factor on the worst healthy symptom, since use lasts far longer than validation.
        scatters: An offset counts only beyond this many times the detector's scatter on healthy readings.
        short_record: The blocks of one record share its regime, so thresholds from them rise by this over the root
            of the independent steps in a block.
        least: The lowest threshold for each symptom. Noiseless simulations would otherwise allow no fault at all.
    """

    margin: float = 1.5
    scatters: float = 4.0
    short_record: float = 2.0
    least: tuple[float, ...] = (12.0, 0.13, 3.0, 4.0)

    def thresholds(self, update: Update, problem: Problem, parts: Sequence[Observed], block: float) -> torch.Tensor:
        """The thresholds (4, p), from the clean replay, any others that are healthy, and last the usual one.

        `block` is the number of independent steps in a block of a record, and infinite for any other data.
        """
        symptoms = [
            update.symptoms(evidence.history, update.innovation_means(EpisodePast(), evidence)).numpy()[run.real]
            for run, evidence in parts
        ]
        thresholds = self.margin * np.max([part.max(0) for part in symptoms], 0)
        scatter = np.sqrt((parts[0].evidence.history.apparent.numpy()[parts[0].run.real] ** 2).mean(0)).max()
        worst = max(self.scatters * scatter, self.margin * symptoms[0][:, 1].max())
        thresholds[1] = np.maximum(worst, np.quantile(symptoms[-1][:, 1], 0.995, axis=0))
        repeats = np.max([_longest_repeats(run.readings) for run in problem.train], 0)
        thresholds[0] = np.clip(2 * np.where(problem.noise == 0, repeats, 0), thresholds[0], 1e30)
        thresholds[1:] *= 1 + self.short_record / block**0.5
        return torch.tensor(np.maximum(thresholds.T, self.least).T)


def _longest_repeats(readings: np.ndarray) -> np.ndarray:
    """The most steps (p,) that each of the readings (T, p) stood still; infinite where that was most of the time."""
    changed, steps = np.diff(readings, axis=0) != 0, np.arange(1, len(readings))[:, None]
    repeats = (steps - np.maximum.accumulate(steps * changed, axis=0)).max(0)
    return np.where(repeats >= max(len(readings) / 4, SETTLING), np.inf, repeats)
