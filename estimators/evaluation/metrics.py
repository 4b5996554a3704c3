"""The numbers of `metrics.json`, from what the evaluation loop measured."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from data.support.atomic import write_text
from estimators.evaluation.loop import FLOOR, Evaluation
from estimators.model import LinearDynamics
from estimators.model.decoder import Decoder
from estimators.reduction.linear_fit import spectral_radius
from estimators.reduction.projection import Projected, missing_from

CURVE_POINTS = 500
SETTLED_AFTER = (50, 100)  # the numbers of first steps that benchmarks leave out of their scores

Metrics = dict[str, Any]


def summarise(evaluation: Evaluation) -> Metrics:
    """Everything but `cost` is the same whenever the run is repeated."""
    layout, rom, outputs = evaluation.setup.rom.layout, evaluation.setup.rom, evaluation.setup.outputs
    scores, conditions = {name: _scores(evaluation, name) for name in evaluation.squares}, evaluation.conditions
    for name, width in evaluation.widths.items():
        scores[name]["width"] = width
    for name, counted in evaluation.footprints.items():
        scores[name] |= asdict(counted)
    for name in evaluation.outputs if evaluation.setup.outputs else ():
        scores[name]["outputs"] = _output_scores(evaluation, name)
    for name, squares in evaluation.floors.items():
        scores[name]["floor"] = _overall(evaluation, squares)
    metrics = {
        "floor": scores.pop(FLOOR),
        "estimators": scores,
        "cost": {"step_seconds": evaluation.step_seconds},
        "conditions": asdict(conditions)
        | {"faults": conditions.faults.as_mapping(), "protocol": "estimate" if conditions.starts is None else "paper"},
        "problem": {
            "shape": layout.shape,
            "units": layout.units[0] if len(set(layout.units)) == 1 else "",
            "rank": rom.rank,
            "sensors": evaluation.setup.sensors.names,
            "spectral_radius": spectral_radius(rom.dynamics) if isinstance(rom.dynamics, LinearDynamics) else None,
            "weighted": rom.decoder.sizes is not None,
            "outputs": {
                name: {"kind": kind, "units": units}
                for name, kind, units in zip(outputs.names, outputs.kinds, outputs.units, strict=True)
            },
            "budget": asdict(budget) if (budget := evaluation.setup.budget) else None,
        },
        "notes": [],
    }
    for name, reason in evaluation.failures.items():
        add_failure(metrics, name, reason)
    add_gaps(metrics, "test", [trial.truth for trial in evaluation.trials], rom.decoder)
    return metrics


def add_failure(metrics: Metrics, name: str, reason: str) -> None:
    """Record why an estimator has no scores, under `failed` and as a note."""
    metrics.setdefault("failed", {})[name] = reason
    metrics["notes"].append(f"{name} has no scores: {reason}")


def add_gaps(metrics: Metrics, split: str, runs: list[Projected], decoder: Decoder) -> None:
    """Record how much of a split was missing, as numbers and as a note. Whole data add nothing."""
    if missing := missing_from(runs, decoder):
        metrics.setdefault("gaps", {})[split] = asdict(missing)
        metrics["notes"].append(missing.sentence(split))


def write_metrics(path: Path, metrics: Metrics) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    write_text(path, json.dumps(_plain(metrics), indent=1, ensure_ascii=False) + "\n")


def number(value: float | None) -> float:
    """A stored score, where null means that the estimate blew up."""
    return math.inf if value is None else value


def _overall(evaluation: Evaluation, per_trial: list[np.ndarray], variables: slice = slice(None)) -> dict[str, float]:
    """The three headline errors of these variables, from each trial's squared errors (E, K, v)."""
    truths, first = [trial.truth for trial in evaluation.trials], evaluation.conditions.first
    error = np.concatenate(per_trial, axis=1)[..., variables].sum(-1)
    norm, moving, points = (
        np.concatenate([part[first:, variables] for part in parts]).sum(-1)
        for parts in (
            [truth.norms for truth in truths],
            [truth.fluctuations for truth in truths],
            [truth.measured(evaluation.setup.rom.decoder) for truth in truths],
        )
    )
    return {
        "error": _mean(np.sqrt(error[:, norm > 0] / norm[norm > 0])),
        "rmse": math.sqrt(_mean(error) / (_mean(points) or 1)),
        "fluctuation_error": _mean(np.sqrt(error)) / (_mean(np.sqrt(moving)) or math.nan),
    }


def _scores(evaluation: Evaluation, name: str) -> Metrics:
    layout, trials = evaluation.setup.rom.layout, evaluation.trials
    counts = [trial.truth.measured(evaluation.setup.rom.decoder)[trial.first :] for trial in trials]
    per_trial, errors = evaluation.squares[name], evaluation.errors(name)
    longest = max(part.shape[1] for part in errors)
    steps = np.arange(0, longest, -(-longest // CURVE_POINTS))

    def at_steps(parts: list[np.ndarray]) -> np.ma.MaskedArray:
        padded = [
            np.pad(part, [(0, 0), (0, longest - part.shape[1])], constant_values=np.nan)[:, steps] for part in parts
        ]
        return np.ma.masked_invalid(np.concatenate(padded))

    with np.errstate(over="ignore", invalid="ignore"):
        relative = at_steps(errors)
        mean_squares = at_steps([part.sum(-1) / count.sum(-1) for part, count in zip(per_trial, counts, strict=True)])
        step_rmse = [np.sqrt(part.sum(-1) / count.sum(-1)) for part, count in zip(per_trial, counts, strict=True)]
        return _overall(evaluation, per_trial) | {
            "after": {str(skip): _after(skip, errors, step_rmse) for skip in SETTLED_AFTER if skip < longest},
            "by_variable": {
                variable: _overall(evaluation, per_trial, slice(i, i + 1))
                for i, variable in enumerate(layout.variables)
            },
            "by_trajectory": [
                {
                    "name": trial.truth.name,
                    "parameters": trial.truth.parameters,
                    "error": _mean(error[~np.isnan(error)]),
                    "rmse": math.sqrt(_mean(part.sum(-1)) / (_mean(count.sum(-1)) or math.nan)),
                }
                for trial, error, part, count in zip(trials, errors, per_trial, counts, strict=True)
            ],
            "over_time": {
                "step": steps + evaluation.conditions.first,
                "error": relative.mean(0).filled(np.nan),
                "error_std": relative.std(0).filled(np.nan),
                "rmse": np.sqrt(mean_squares.mean(0).filled(np.nan)),
            },
        }


def _output_scores(evaluation: Evaluation, name: str) -> Metrics:
    """The errors of each output that this estimator gives, in the output's units, over the steps where it is known.

    `error` is the mean size of a miss over the mean size of the true value.
    """
    truths = [trial.truth.outputs[trial.first :] for trial in evaluation.trials if trial.truth.outputs is not None]
    estimates, scores = np.concatenate(evaluation.outputs[name], 1), {}
    for index, (output, true) in enumerate(zip(evaluation.setup.outputs.names, np.concatenate(truths).T, strict=True)):
        known = ~np.isnan(true)
        if known.any() and not np.isnan(estimates[..., index]).all():
            with np.errstate(all="ignore"):
                misses = estimates[:, known, index] - true[known]
                sizes = np.where(np.isnan(misses), np.inf, np.abs(misses))
                scores[output] = {
                    "rmse": math.sqrt(_mean(sizes**2)),
                    "error": _mean(sizes) / (_mean(np.abs(true[known])) or math.nan),
                    "bias": _mean(misses),
                    "largest": float(sizes.max()),
                }
    return scores


def _after(skip: int, errors: list[np.ndarray], step_rmse: list[np.ndarray]) -> dict[str, float]:
    """Means over the steps after the first `skip`, and the worst episode's. A part is (E, K), NaN in gaps."""

    def means(parts: list[np.ndarray]) -> tuple[float, float]:
        episodes = [row[~np.isnan(row)] for part in parts for row in part[:, skip:]]
        return _mean(np.concatenate(episodes)), max((_mean(row) for row in episodes if row.size), default=math.nan)

    return {"error": means(errors)[0], **dict(zip(("rmse", "worst_rmse"), means(step_rmse), strict=True))}


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
