"""The figures of an estimate with its interval, its alarm, its parameters and its outputs."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from estimators.base import Estimator, OutputTrack, Track
from estimators.evaluation import Trial
from estimators.evaluation.metrics import Metrics
from estimators.evaluation.monitoring import MONITORING
from estimators.evaluation.running import Episode, step_work, stepped
from estimators.reduction.projection import probe_points
from estimators.report.curves import with_units
from estimators.report.style import PALETTE, Plate, charts, floats, legend, picture

LONGEST = 400
MOST_OUTPUTS = 3  # side by side


def tracking_plates(estimator: Estimator, trial: Trial, scores: Metrics) -> list[Plate]:
    """The figure of one point of the field over the start of a trial, and that of the outputs if there are any."""
    tracker, points = estimator.tracker(), probe_points(estimator.rom.decoder)
    length = int(np.clip(MONITORING.work / 2 // step_work(estimator), MONITORING.locked_on, LONGEST))
    episode = Episode(0, trial.steps[:length], trial.readings[0, :length], trial.controls[:length])
    with np.errstate(all="ignore"):
        blocks = stepped(tracker, [episode], "Drawing the intervals")
        track = _joined([tracker.assess(states[0], scores["level"], points) for *_, states in blocks])
        plates = [_at_a_point(estimator, trial, track, points, scores)]
    return plates + ([_outputs(estimator, trial, track, scores["level"])] if track.outputs else [])


def _joined(tracks: list[Track]) -> Track:
    """Consecutive tracks as one."""

    def join(part: Callable[[Track], np.ndarray]) -> np.ndarray:
        return np.concatenate([part(track) for track in tracks], -1)

    def output(name: str) -> OutputTrack:
        return OutputTrack(
            *join(lambda t: np.stack([t.outputs[name].value, t.outputs[name].lower, t.outputs[name].upper]))
        )

    field, lower, upper = join(lambda t: np.stack([t.field.T, t.lower.T, t.upper.T])).swapaxes(1, 2)
    parameters = {name: np.concatenate([t.parameters[name] for t in tracks]) for name in tracks[0].parameters}
    outputs = {name: output(name) for name in tracks[0].outputs}
    return Track(field, lower, upper, join(lambda t: t.alarm), parameters, outputs=outputs)


def _band(axes: Axes, steps: np.ndarray, estimate: OutputTrack, true: np.ndarray, level: float) -> None:
    low, high = floats(estimate.lower), floats(estimate.upper)
    axes.fill_between(steps, low, high, color=PALETTE[0], alpha=0.25, linewidth=0, label=f"{level:.0%} interval")
    axes.plot(steps, floats(estimate.value), color=PALETTE[0], label="estimate")
    axes.plot(steps, true, "k--", linewidth=1, label="true")


def _at_a_point(estimator: Estimator, trial: Trial, track: Track, points: np.ndarray, scores: Metrics) -> Plate:
    """At the sampled point where the interval is widest, which is far from any sensor."""
    at = int(np.nan_to_num((track.upper - track.lower)[-1] / estimator.rom.decoder.scale[points]).argmax())
    steps, layout, names = trial.steps[: len(track.alarm)], estimator.layout, list(track.parameters)[:2]
    variable, point = divmod(points[at], layout.space_size)
    figure, (axes, *others) = charts([2] + [1] * len(names), 3.0, top=0.3, indent=0.7)
    estimate = OutputTrack(track.field[:, at], track.lower[:, at], track.upper[:, at])
    _band(axes, steps, estimate, trial.truth.probes[steps, at], scores["level"])
    axes.fill_between(
        steps, 0, 0.04, where=track.alarm, color="red", transform=axes.get_xaxis_transform(), label="alarm"
    )
    place = ", ".join(f"{name} = {values[point]:.4g}" for name, values in layout.positions().items())
    label = with_units(layout.variables[variable], layout.units[variable])
    axes.set(xlabel="step", ylabel=label, title=f"{trial.truth.name}, at {place}")
    legend(figure, axes)
    for panel, name in zip(others, names, strict=True):
        panel.plot(steps, floats(track.parameters[name]), color=PALETTE[0])
        panel.axhline(trial.truth.parameters.get(name, np.nan), color="black", linestyle="--", linewidth=1)
        panel.set(xlabel="step", ylabel=name, title=f"estimate of {name}")
    caption = (
        f"On the test data the {scores['level']:.0%} intervals held {scores['coverage']:.1%} of the true values, "
        f"and the alarm was raised in {scores['alarm_share']:.1%} of the steps."
    )
    caption += "".join(
        f" The settled estimate of {n} is off by {e:.3g} on average." for n, e in scores["parameter_error"].items()
    )
    return Plate("tracking", "How far to trust it", caption, [picture(figure)])


def _outputs(estimator: Estimator, trial: Trial, track: Track, level: float) -> Plate:
    steps, shown = trial.steps[: len(track.alarm)], list(track.outputs)[:MOST_OUTPUTS]
    figure, row = charts([1] * len(shown), 3.0, indent=0.6)
    assert trial.truth.outputs is not None
    for index, (axes, name) in enumerate(zip(row, shown, strict=True)):
        _band(axes, steps, track.outputs[name], trial.truth.outputs[steps, index], level)
        axes.set(xlabel="step", ylabel=with_units(name, estimator.setup.outputs.units[index]))
    legend(figure, row[0])
    more = f" These are the first {len(shown)} of {len(track.outputs)}." * (len(shown) < len(track.outputs))
    return Plate("outputs", "Outputs over time", f"On the test trajectory {trial.truth.name}.{more}", [picture(figure)])
