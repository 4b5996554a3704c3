"""Saying what a data set holds and how it was read, and checking its values."""

from collections.abc import Iterator

import numpy as np

from data.readers.contents import flag, some
from data.support.errors import InputError, log
from data.trajectories import BLOCK_VALUES, Dataset, Trajectory, all_blocks

_SENTINELS = (-999, -9999, -99999, -32767, -32768)


def announce(dataset: Dataset) -> None:
    """Log what the data hold, and how a foreign source was read. Large data are not read through."""
    layout, lengths = dataset.layout, [len(trajectory) for trajectory in dataset.trajectories]
    names = _variables(dataset)
    axes = ", ".join(f"{axis}={size}" for axis, size in zip(layout.axes, layout.shape, strict=True))
    count = f"{sum(lengths)} snapshot{'s' * (sum(lengths) > 1)}"
    count += f" in {len(lengths)} trajectories" * (len(lengths) > 1)
    step = "not given" if layout.dt is None else f"{layout.dt:g} {layout.time_units}".strip()
    units = "" if any(layout.units) else "; units not given"
    log.info(f"{dataset.source}: {names}; {count} of shape ({axes}); time step {step}{units}; {_masked(dataset)}.")
    for subject, taken in _account(dataset).items() if dataset.account else ():
        log.info(f"  {subject + ':':11}{taken}")
    if max(lengths) == 1 < len(lengths):
        log.warning(
            f"{dataset.source}: each of the {len(lengths)} runs is a single snapshot, which shows nothing of how the "
            f"field moves. If the files are the steps of one run, give {flag('time-axis')} the value 'steps'."
        )
    if idle := _round_off_components(dataset):
        kept = ",".join(name for name in layout.variables if name not in idle)
        log.warning(
            f"{dataset.source}: {', '.join(idle)} is zero to round-off, as in a two-dimensional flow. "
            f"To leave it out, set {flag('variable')} to {kept}."
        )


def _masked(dataset: Dataset) -> str:
    """A masked point is one that is never measured. Only small data are read through to tell masks from gaps."""
    never = ~np.isfinite(dataset.trajectories[0].states[0:1][0])
    if never.any() and sum(map(len, dataset.trajectories)) * never.size > BLOCK_VALUES:
        return f"{never.mean():.1%} of the first snapshot is missing"
    for _, _, block in all_blocks(dataset) if never.any() else ():
        never &= ~np.isfinite(block).any(0)
    return f"{never.mean():.1%} masked"


def _variables(dataset: Dataset) -> str:
    return some(f"{n} [{u}]" if u else n for n, u in zip(dataset.layout.variables, dataset.layout.units, strict=True))


def _account(dataset: Dataset) -> dict[str, str]:
    layout, runs, said = dataset.layout, dataset.trajectories, dataset.account
    lengths, times = sorted({len(run) for run in runs}), runs[0].times
    steps = f"{lengths[0]}{f' to {lengths[-1]}' * (len(lengths) > 1)} steps"
    ends = [] if times is None else [f"{t:g}" if times.dtype.kind != "M" else str(t)[:19] for t in times[[0, -1]]]
    spans = [
        f"{name} {np.nanmin(values):g} to {np.nanmax(values):g}"
        for name, values in (layout.coordinates | layout.points).items()
    ]
    bare = [axis for axis in layout.space_axes if axis not in layout.coordinates and not layout.points]
    spans += [f"none along {', '.join(bare)}"] * bool(bare)
    spans += [f"at the {layout.mesh.on} of a mesh"] if layout.mesh else []
    return {
        "runs": f"{len(runs)} of {steps}" + (f", from {said['runs']}" if "runs" in said else ""),
        "time": f"{said.get('time', 'as stored')}; " + (" to ".join(ends) or "no times are given"),
        "variables": _variables(dataset),
        "positions": ", ".join(spans),
        "left out": said.get("left out") or "nothing",
    }


def check_values(dataset: Dataset) -> None:
    """Read all the values for the sake of `checked_blocks`' checks."""
    for _ in checked_blocks(dataset):
        pass


def checked_blocks(dataset: Dataset) -> Iterator[tuple[int, slice, np.ndarray]]:
    """`all_blocks`. Infinities are refused. At the end, gaps and variables that look wrong are named."""
    layout = dataset.layout
    low, high, known = np.full(layout.size, np.nan), np.full(layout.size, np.nan), np.zeros(layout.size, np.int64)
    for number, span, block in all_blocks(dataset):
        flat = block.reshape(len(block), -1)
        if (infinite := np.isinf(flat)).any():
            step, index = divmod(int(infinite.argmax()), layout.size)
            raise InputError(
                f"{dataset.source}: {_point(dataset, index)} is {flat[step, index]} in "
                f"{_when(dataset.trajectories[number], span.start + step)}. Drop that step, or make the value NaN."
            )
        low, high = np.fmin(low, np.fmin.reduce(flat)), np.fmax(high, np.fmax.reduce(flat))
        known += len(flat) - np.isnan(flat).sum(axis=0)
        yield number, span, block
    if not known.any():
        raise InputError(
            f"{dataset.source}: every value is missing. Check the file's fill value and valid range, "
            f"and {flag('variable')}."
        )
    steps = sum(map(len, dataset.trajectories))
    if (gaps := (known > 0) & (known < steps)).any():
        log.info(
            f"{dataset.source}: {gaps.sum()} of {layout.size} values are missing at only some times, as is "
            f"{_point(dataset, int(gaps.argmax()))}. These gaps, {1 - known[known > 0].mean() / steps:.1%} of the "
            "data, are kept as NaN."
        )
    _warn_of_ranges(dataset, low.reshape(len(layout.variables), -1), high.reshape(len(layout.variables), -1), steps)


def _warn_of_ranges(dataset: Dataset, low: np.ndarray, high: np.ndarray, steps: int) -> None:
    """Name variables that never change or hold an undeclared fill value, from the extremes (variables, points)."""
    layout = dataset.layout
    if steps > 1 and (still := [n for n, a, b in zip(layout.variables, low, high, strict=True) if not (a < b).any()]):
        log.warning(f"{dataset.source}: there is nothing to estimate in what never changes: {', '.join(still)}.")
    for name, least, most in zip(layout.variables, np.fmin.reduce(low, 1), np.fmax.reduce(high, 1), strict=True):
        if least in _SENTINELS or max(-least, most) >= 1e29:
            log.warning(
                f"{dataset.source}: '{name}' reaches {most if most >= 1e29 else least:g}, which looks like a mark for "
                "missing values, but the file does not declare it. If it is one, replace it by NaN."
            )


def _round_off_components(dataset: Dataset) -> list[str]:
    """The components of vectors that are zero to round-off. Scaling each variable would blow these up into noise."""
    vectors = np.array([name.partition(":")[0] for name in dataset.layout.variables])
    if len(set(vectors)) == len(vectors):
        return []
    last = np.abs(dataset.trajectories[0].states[-1:]).reshape(len(vectors), -1)
    sizes = last.max(axis=1, where=np.isfinite(last), initial=0)
    return [
        name for i, name in enumerate(dataset.layout.variables) if sizes[i] < 1e-10 * sizes[vectors == vectors[i]].max()
    ]


def _when(trajectory: Trajectory, step: int) -> str:
    time = "" if trajectory.times is None else f" (time {trajectory.times[step]})"
    return f"trajectory '{trajectory.name}' at step {step}{time}"


def _point(dataset: Dataset, index: int) -> str:
    layout = dataset.layout
    variable, point = divmod(index, layout.space_size)
    place = ", ".join(f"{name}={values[point]:g}" for name, values in layout.positions().items())
    return f"'{layout.variables[variable]}' at point {point} ({place})"
