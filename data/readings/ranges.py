"""Readings that lie far from all that training saw, which is mostly a matter of units or of error codes."""

from collections.abc import Sequence

import numpy as np

from data.support.errors import InputError, log

# The gate's distances from the middle of a reading's known range, in halves of that range.
BELIEVED = 3.0
POSSIBLE = 10.0
CLOSE = 2.0  # to the reading before


def warn_out_of_range(values: np.ndarray, sensors: Sequence[str], seen: np.ndarray, warned: set[str]) -> None:
    """Name each sensor whose readings (T, p) lie further from the range `seen` (2, p) than twice its width.

    A sensor is named once, and then added to `warned`.
    """
    low, high = seen
    margin = 2 * np.where(high > low, high - low, np.maximum(np.max(high - low), 1e-3 * np.abs(high)))
    far = (values < low - margin) | (values > high + margin)
    for i in np.flatnonzero(far.any(axis=0)).tolist():
        if sensors[i] in warned:
            continue
        warned.add(sensors[i])
        value = values[far[:, i], i][0]
        celsius = low[i] > 150 and low[i] - margin[i] < value + 273.15 < high[i] + margin[i]
        advice = "Is it in °C, where the training data are in K?" if celsius else "Check its units and error codes."
        log.warning(
            f"Sensor '{sensors[i]}' reads {value:g}, far outside the range of {low[i]:g} to {high[i]:g} "
            f"that it had in training. {advice}"
        )


def refuse_if_gated(values: np.ndarray, seen: np.ndarray, deviation: np.ndarray, source: str) -> None:
    """Refuse a log (T, p) of which the gate would refuse nine readings in ten: its estimate would be the model's alone.

    `seen` (2, p) and `deviation` (p,) are each sensor's range and standard deviation in training.
    """
    with np.errstate(all="ignore"):
        scaled = (values - seen.mean(0)) / np.maximum(np.ptp(seen, axis=0) / 2, deviation)
        distance = np.abs(scaled)
        change = np.abs(np.diff(np.where(distance < POSSIBLE, scaled, 0), axis=0, prepend=0))
    refused = np.count_nonzero(distance > np.where((change > 0) & (change < CLOSE), POSSIBLE, BELIEVED))
    count = np.count_nonzero(np.isfinite(values))
    if count >= 10 and refused >= 0.9 * count:
        raise InputError(
            f"{source}: {refused} of its {count} readings lie too far outside the training data's range to be used. "
            f"They are about {np.nanmedian(values):.4g}, and training saw {seen[0].min():.4g} to {seen[1].max():.4g}. "
            "If they are in another unit, convert them or state it in the header, as in 's1 (degC)'. Otherwise train "
            "on data that cover them."
        )
