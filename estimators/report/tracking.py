"""The figure of an estimate with its interval, its alarm and its parameters."""

import numpy as np

from estimators.base import Estimator
from estimators.evaluation import Trial
from estimators.evaluation.metrics import Metrics
from estimators.evaluation.monitoring import MONITORING
from estimators.evaluation.running import Episode, step_work, stepped
from estimators.reduction.projection import probe_points
from estimators.report.style import PALETTE, Plate, charts, floats, legend, picture

LONGEST = 400


def tracking_plate(estimator: Estimator, trial: Trial, scores: Metrics) -> Plate:
    """Draw the estimate and its interval at the sampled point where that is widest, which is far from any sensor."""
    tracker, points = estimator.tracker(), probe_points(estimator.rom.decoder)
    length = int(np.clip(MONITORING.work / 4 // step_work(estimator), MONITORING.locked_on, LONGEST))
    steps = trial.steps[:length]
    blocks = stepped(tracker, [Episode(0, steps, trial.readings[0, :length], trial.controls[:length])])
    with np.errstate(all="ignore"):
        tracks = [tracker.assess(states[0], scores["level"], points) for *_, states in blocks]
        field, lower, upper, alarm = (
            np.concatenate([getattr(track, key) for track in tracks]) for key in ("field", "lower", "upper", "alarm")
        )
        at = int(np.nan_to_num((upper - lower)[-1] / estimator.rom.decoder.scale[points]).argmax())
    layout, names = estimator.layout, list(tracks[0].parameters)[:2]
    variable = points[at] // layout.space_size
    figure, (axes, *others) = charts([2] + [1] * len(names), 3.0, top=0.3, indent=0.7)
    low, high = floats(lower[:, at]), floats(upper[:, at])
    axes.fill_between(
        steps, low, high, color=PALETTE[0], alpha=0.25, linewidth=0, label=f"{scores['level']:.0%} interval"
    )
    axes.plot(steps, floats(field[:, at]), color=PALETTE[0], label="estimate")
    axes.plot(steps, trial.truth.probes[steps, at], "k--", linewidth=1, label="true")
    axes.fill_between(steps, 0, 0.04, where=alarm, color="red", transform=axes.get_xaxis_transform(), label="alarm")
    place = ", ".join(
        f"{name} = {values[points[at] % layout.space_size]:.4g}" for name, values in layout.positions().items()
    )
    unit = f" ({layout.units[variable]})" if layout.units[variable] else ""
    axes.set(xlabel="step", ylabel=layout.variables[variable] + unit, title=f"{trial.truth.name}, at {place}")
    legend(figure, axes)
    for panel, name in zip(others, names, strict=True):
        panel.plot(steps, floats(np.concatenate([track.parameters[name] for track in tracks])), color=PALETTE[0])
        panel.axhline(trial.truth.parameters.get(name, np.nan), color="black", linestyle="--", linewidth=1)
        panel.set(xlabel="step", ylabel=name, title=f"estimate of {name}")
    caption = (
        f"Over all test data the {scores['level']:.0%} intervals held {scores['coverage']:.1%} of the true values, "
        f"and the alarm was raised in {scores['alarm_share']:.1%} of the steps."
    )
    caption += "".join(
        f" The settled estimate of {n} is off by {e:.3g} on average." for n, e in scores["parameter_error"].items()
    )
    return Plate("tracking", "How far to trust it", caption, [picture(figure)])
