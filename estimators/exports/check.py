"""The comparison with Python that every export must pass."""

from collections.abc import Callable, Iterable

import numpy as np

from data.support.errors import InputError, log
from estimators.exports.contents import OUTPUT_SUFFIXES, Contents, split
from estimators.program.rounding import example_with_gaps

TOLERANCE = 1e-4
TRACK_TOLERANCE = 1e-3
FLAG_TOLERANCE = 0.01  # a share of the steps: round-off may tip a symptom that lies on its threshold

# Gives a row of all the results (T, Σ results) for each row of all the inputs (T, Σ inputs), from the start.
Runner = Callable[[np.ndarray], np.ndarray]


def example(contents: Contents) -> np.ndarray:
    """The rows of inputs that an export is checked on: fewer where its field is large."""
    return example_with_gaps(contents.estimator.setup, max(10, 2**24 // max(1, len(contents.points))))


def expected(contents: Contents, rows: np.ndarray) -> dict[str, np.ndarray]:
    """What Python gives for these rows of inputs, by the name of the part of the results."""
    estimator = contents.estimator
    inputs = split(rows.astype(float), {name: len(names) for name, names in contents.inputs.items()})
    if contents.tracking is None:
        states = estimator.run(**inputs)
        parts = {
            "field": estimator.field(states, contents.points),
            "outputs": _columns(estimator.outputs(states).values()),
        }
    else:
        tracker = estimator.tracker()
        track = tracker.assess(tracker.run(**inputs), contents.tracking.level, contents.points)
        parts = vars(track) | {"alarm": track.alarm[:, None], "parameters": _columns(track.parameters.values())}
        for part, end in zip(OUTPUT_SUFFIXES, ("value", "lower", "upper"), strict=True):
            parts[part] = _columns(getattr(output, end) for output in track.outputs.values())
    return {name: parts[name] for name in contents.outputs}


def _columns(series: Iterable[np.ndarray]) -> np.ndarray:
    return np.transpose(list(series))


def differences(contents: Contents, rows: np.ndarray, results: np.ndarray) -> dict[str, float]:
    """How far each part of an export's results is from Python's.

    For a flag that is the share of steps that differ. For the rest it is the largest error of a step, relative to the
    part's usual norm.
    """
    wanted, found, worst = expected(contents, rows), split(results, contents.outputs), {}
    for name, values in wanted.items():
        if values.dtype == bool:
            worst[name] = float((values != found[name]).any(1).mean())
            continue
        if name in OUTPUT_SUFFIXES:  # each has a unit of its own
            sizes = np.sqrt((values**2).mean(0))
            worst[name] = float((np.abs(found[name] - values) / np.where(sizes > 0, sizes, 1)).max())
            continue
        masked = np.isnan(contents.origin) if name != "parameters" else np.zeros(values.shape[1], bool)
        errors, values = np.linalg.norm((found[name] - values)[:, ~masked], axis=1), values[:, ~masked]
        same_mask = np.isnan(found[name][:, masked]).all()
        worst[name] = float(errors.max() / (np.sqrt((values**2).sum(1).mean()) or 1)) if same_mask else np.inf
        moving = np.sqrt(values.var(0).sum())
        if name == "field" and worst[name] <= TOLERANCE:
            _warn_of_offset(errors.max(), moving, np.abs(values).max())
    return worst


def disagreement(contents: Contents, run: Runner) -> float:
    """The estimates' difference from Python on the stored example. Raises `InputError` if any result is too far off."""
    rows = example(contents)
    found = differences(contents, rows, run(rows))
    for name, difference in found.items():
        most = TOLERANCE if name == "field" else FLAG_TOLERANCE if name in ("alarm", "suspect") else TRACK_TOLERANCE
        if not difference <= most:
            way_out = "leave out --single" if contents.single else "try another with --estimator, or train with noise"
            raise InputError(
                f"The export differs from Python by {difference:.2g} in '{name}', more than {most:g}, so nothing was "
                f"written. This estimator is too sensitive for single precision: {way_out}."
            )
    return max(found.get("field", 0), found.get("outputs", 0))


def _warn_of_offset(error: float, moving: float, largest: float) -> None:
    if error > 0.01 * moving > TOLERANCE**3 * largest:
        log.warning(
            "Single precision costs %.1f%% of the fluctuations. Subtract the field's offset.", 100 * error / moving
        )
