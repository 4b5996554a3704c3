"""Numbers as both pages say them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from estimators.evaluation.metrics import Metrics

UNCHECKED = (
    "The logs hold no references, so the field away from the sensors is unchecked. Readings that fit well do not show "
    "that it is right. To check it, mount a few more sensors for one test, and give them with `--references`."
)


def amount(value: float, unit: str = "", signed: bool = False) -> str:
    """A difference between two values, with its unit. One between temperatures in °C is in K."""
    if math.isnan(value) or math.isinf(value):
        return "–" if math.isnan(value) else "blew up"
    unit = (
        "K" if unit.lower().replace("_", "") in ("degc", "°c", "celsius", "degreecelsius", "degreescelsius") else unit
    )
    return f"{value:{'+' if signed else ''}.3g} {unit}".strip().replace("-", "−", value < 0)


def share(value: float | None) -> str:
    """A share in per cent."""
    return "–" if value is None or math.isnan(value) else f"{100 * value:.0f}%" if not 0 < value < 0.01 else "under 1%"


def leading(described: Mapping[str, Mapping[str, Any]]) -> tuple[list[str], str]:
    """The names that have the commonest unit, which alone can be averaged, and that unit."""
    units = [own["unit"] for own in described.values()]
    unit = max(units, key=units.count)
    return [name for name, own in described.items() if own["unit"] == unit], unit


def pooled(scores: Iterable[Mapping[str, float]], key: str = "rmse") -> float:
    """The root mean square of RMS errors, or the mean of any other score."""
    values = np.array([own.get(key, math.nan) for own in scores])
    if not (values := values[~np.isnan(values)]).size:
        return math.nan
    return float(np.sqrt(np.mean(values**2)) if key == "rmse" else values.mean())


def logs_in_words(scores: Metrics) -> str:
    """Such as "3 logs with 1,800 steps"."""
    count = len(scores["logs"])
    return f"{count} log{'s' * (count > 1)} with {sum(log['steps'] for log in scores['logs']):,} steps"
