"""From the errors at a few references to the width of the interval at every point, and for every output."""

from typing import Any

import numpy as np
from scipy.stats import norm

from estimators.device.campaign import Campaign
from estimators.device.monitoring.intervals import Intervals
from estimators.device.references.correction import Learned
from estimators.device.references.kriging import Kriging
from estimators.device.replay import LEVEL
from estimators.device.wrapping import Wrapped
from estimators.model.outputs import EXTREMES, SUMS
from estimators.monitor.adaptive import AdaptiveMonitor, ErrorShapes


def widths_of(
    campaign: Campaign,
    wrapped: Wrapped,
    learned: Learned,
    intervals: Intervals,
    kriging: Kriging | None,
    unknown: np.ndarray | None,
    replayed: dict[str, np.ndarray],
) -> dict[str, Any]:
    """The variances and the quantiles of a monitor, by the names of its fields.

    At a reference, the variance is that of its held-out error. Away from them it grows as the kriging says, and the
    simulation's own is added. What no reference bears on keeps the simulation's, times the factor by which that
    understated the misses. `replayed` holds the inner estimator's `Replay` at the campaign's samples.
    """
    inner, decoder, references = wrapped.inner, wrapped.setup.rom.decoder, campaign.references
    outputs, count, old = inner.setup.outputs, len(references.points), inner.companions.monitor
    field, of_outputs, modes = np.zeros(decoder.layout.size), np.zeros((2, len(outputs))), replayed["estimates"].var(0)
    factors, understated = np.nanmedian(replayed["factors"], 0), 1.0
    if isinstance(old, AdaptiveMonitor):
        field, modes = factors @ old.shapes.variances(inner.rom.decoder, None), old.shapes.mode_variances
        of_outputs = of_outputs if old.output_variances is None else old.output_variances
        claimed = np.nanmean(replayed["margins"] ** 2, 0) / norm.ppf(0.5 + LEVEL / 2) ** 2
        understated = max(1.0, float(np.mean(np.nanmean(learned.misses**2, 0) / (claimed + 1e-300))))
    settled = understated * field
    if kriging is not None:
        shares = np.abs(kriging.patterns * decoder.scale[references.points] / decoder.scale[:, None])
        near = shares @ (intervals.variances[:count] / decoder.scale[references.points] ** 2) * decoder.scale**2
        far = unknown + (1 - shares.sum(1)).clip(0) * field
        settled = near + far
    shapes = ErrorShapes(
        np.zeros(decoder.rank), settled / decoder.scale**2, np.pad(modes, (0, decoder.rank - len(modes)))
    )
    widths: dict[str, Any] = {"shapes": shapes, "quantiles": intervals.quantiles[0]}
    if not outputs:
        return widths
    variances, quantiles = understated * factors @ of_outputs, np.tile(intervals.quantiles[0], (len(outputs), 1))
    estimates = replayed["estimates"][:: 1 + len(replayed["estimates"]) // 50]
    for number, (kind, (points, weights)) in enumerate(zip(outputs.kinds, outputs.regions, strict=True)):
        if kriging is not None and kind in SUMS:  # a device's errors are alike over a region, and do not average out
            variances[number] = (np.sqrt(settled[points]) @ np.abs(weights)) ** 2
        elif kriging is not None and kind in EXTREMES:
            values = inner.field(estimates, points)
            variances[number] = settled[points[values.argmax(1) if kind == "max" else values.argmin(1)]].mean()
    variances[references.outputs], quantiles[references.outputs] = (
        intervals.variances[count:],
        intervals.quantiles[count:],
    )
    return widths | {"output_variances": np.stack([variances, of_outputs[1]]), "output_quantiles": quantiles}
