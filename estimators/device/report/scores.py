"""The numbers that `metrics.json` holds of a run on a device's logs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators.base import Estimator, Setup
from estimators.device.campaign import Campaign
from estimators.device.fitting import Calibrated
from estimators.device.logs import Log, References
from estimators.device.pipeline import Outcome
from estimators.device.replay import LEVEL, replay
from estimators.evaluation.metrics import Metrics

Replayed = Mapping[str, np.ndarray]
"""The fields of a `Replay`, for the steps of all logs one after the other."""


def replayed_on(estimator: Estimator, logs: Sequence[Log], references: References) -> Replayed:
    """The estimator along each whole log, as `estimate` would run it."""
    runs = [vars(replay(estimator, log.readings[None], log.inputs[None], references)) for log in logs]
    return {name: np.concatenate([run[name][0] for run in runs]) for name in ("values", "margins", "errors", "alarm")}


def log_scores(
    estimators: Mapping[str, Estimator], logs: Sequence[Log], references: References, replays: Mapping[str, Replayed]
) -> Metrics:
    """Each estimator's scores at the references and the sensors."""
    measured, setup = np.concatenate([log.references for log in logs]), next(iter(estimators.values())).setup
    changes = np.concatenate([np.diff(log.readings, axis=0) for log in logs])
    ends, scores = np.cumsum([len(log) for log in logs])[:-1], {}
    for name, run in replays.items():
        errors = _broken(run["values"] - measured, np.isfinite(measured))
        predicted = {sensor: _summary(-own) for sensor, own in zip(setup.sensors.names, run["errors"].T, strict=True)}
        at = {
            label: _summary(own, margins)
            for label, own, margins in zip(references.names, errors.T, run["margins"].T, strict=True)
        }
        alarms = [float(part.mean()) for part in np.split(run["alarm"], ends)]
        scores[name] = {
            "references": at,
            "sensors": predicted,
            "alarm": float(run["alarm"].mean()),
            "alarm_by_log": alarms,
        }
    sensors = zip(setup.sensors.names, sensor_units(setup), changes.T, strict=True)
    return {
        **_described(logs, setup),
        "references": {name: {"unit": unit} for name, unit in zip(references.names, references.units, strict=True)},
        "sensors": {name: {"unit": unit, "change": _rms(own)} for name, unit, own in sensors},
        "estimators": scores,
        "notes": [],
    }


def calibration_scores(campaign: Campaign, outcome: Outcome) -> Metrics:
    """The scores before and after, on the steps that each fit left out, and what was kept."""
    lead, adjusted, steps, notes = outcome.lead, outcome.adjusted, len(campaign.readings), list(outcome.notes)
    setup, references = lead.before.estimator.setup, campaign.references
    applied = adjusted is not None and (
        lead.variant.sensors is not None or lead.variant.estimator is adjusted.estimator is not lead.before.estimator
    )
    kept = {part: won and applied for part, won in adjusted.kept.items()} if adjusted else {}
    at_references = _at_references(references, lead)
    for column, scores in enumerate(at_references.values()):
        scores |= {"unit": references.units[column], "kind": "point" if column < len(references.points) else "output"}
        if lead.left_out is not None and column < len(references.points):
            scores["left_out"] = _summary(-lead.left_out[:, column])
    sensors: dict[str, Any] = {}
    for column, (name, unit) in enumerate(zip(setup.sensors.names, sensor_units(setup), strict=True)):
        before, after = (_summary(-part.replayed["errors"][:steps, column]) for part in (lead.before, lead.variant))
        sensors[name] = {"unit": unit, "before": before, "after": after}
        if adjusted:
            lag = float(adjusted.fitted.time_constants[column]) * (setup.rom.layout.dt or 1)
            sensors[name] |= {"offset": float(adjusted.fitted.offsets[column]), "lag": lag}
    wild = (np.isfinite(campaign.measured) & np.isnan(lead.before.misses[:steps])).sum(0)
    for name, count, scores, values in zip(
        references.names, wild, at_references.values(), lead.before.replayed["values"].T, strict=True
    ):
        if count:
            notes.append(f"{count} values of the reference '{name}' lie so far from the rest that they were left out.")
        if abs(scores["before"]["bias"]) > 2 * max(
            np.ptp(values), np.ptp(setup.reading_range, axis=0).max() * (scores["kind"] == "point")
        ):
            notes.append(
                f"The reference '{name}' differs from the estimate by {abs(scores['before']['bias']):.3g} on average, "
                "which is far more than the field varies. Check its unit and its position."
            )
    return {
        **_described(campaign.logs, setup),
        "left_out": "logs" if campaign.by_logs else "blocks",
        "kept": kept | lead.kept,
        "references": at_references,
        "sensors": sensors,
        "alarm": {"before": float(lead.before.replayed["alarm"][:steps].mean()), "after": lead.alarm_share},
        "estimators": {name: _at_references(references, result) for name, result in outcome.results.items()},
        "notes": notes,
    }


def sensor_units(setup: Setup) -> list[str]:
    """Each reading's unit; empty where it is unknown."""
    return [setup.units.get(name, "") for name in setup.sensors.names]


def _at_references(references: References, result: Calibrated) -> dict[str, Any]:
    steps = len(result.errors)
    before = zip(-result.before.misses[:steps].T, result.before.replayed["margins"][:steps].T, strict=True)
    after = zip(-result.errors.T, result.margins.T, strict=True)
    return {
        name: {"before": _summary(*old), "after": _summary(*new)}
        for name, old, new in zip(references.names, before, after, strict=True)
    }


def _described(logs: Sequence[Log], setup: Setup) -> Metrics:
    layout = setup.rom.layout
    time = {"step": layout.dt or 1, "unit": layout.time_units if layout.dt else "steps"}
    return {"logs": [{"name": log.name, "steps": len(log)} for log in logs], "time": time, "level": LEVEL}


def _summary(errors: np.ndarray, margins: np.ndarray | None = None) -> dict[str, float]:
    """For the estimate less the measurement (N,), which is NaN where nothing was measured."""
    known = ~np.isnan(errors)
    if not known.any():
        return dict.fromkeys(("rmse", "bias", "largest"), math.nan)
    scores = {"rmse": _rms(errors), "bias": float(errors[known].mean()), "largest": float(np.abs(errors[known]).max())}
    if margins is None or np.isnan(margins).all():
        return scores
    return scores | {
        "coverage": float((np.abs(errors) <= margins)[known].mean()),
        "width": 2 * float(margins[known].mean()),
    }


def _rms(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(known.clip(-1e150, 1e150) ** 2))) if known.size else math.nan


def _broken(errors: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """An estimate that has blown up is infinitely wrong, and not missing."""
    return np.where(measured & np.isnan(errors), np.inf, errors)
