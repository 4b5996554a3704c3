"""Bringing trajectories from the times at which they were stored to even steps of one length."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from data.readers.contents import flag
from data.readers.views import Resampled
from data.support.errors import InputError, hushed, log
from data.support.limits import check_limit
from data.time import clock_change, elapsed, in_order, later, on_snapshots, seconds_in
from data.time.interpolation import (
    EXACT,
    Grid,
    Interpolation,
    even_step,
    longer_neighbours,
    own_grid,
    pauses_in,
    round_step,
    step_means,
)
from data.trajectories import TABLES, Dataset, Trajectory

LONGEST_GAP = 100
"""In steps. A longer pause cuts a record in two, since a gap that long would cost more than it could teach."""


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Snapshots of one run that follow each other without a long pause.

    Attributes:
        stamps: The time of each of the run's snapshots.
        rows: The snapshots that are kept, in order of time.
        unit: The seconds in the data's unit of time if the stamps are dates, and else 1.
    """

    run: Trajectory
    stamps: np.ndarray
    rows: np.ndarray
    unit: float

    @cached_property
    def times(self) -> np.ndarray:
        """The kept snapshots' times from the first, in the data's unit."""
        stamps = self.stamps[self.rows]
        return elapsed(stamps if self.dated else stamps.astype(float)) / self.unit

    @property
    def dated(self) -> bool:
        return self.stamps.dtype.kind == "M"

    @cached_property
    def pauses(self) -> np.ndarray:
        return pauses_in(self.times, self.dated)

    @cached_property
    def even_step(self) -> float | None:
        rounding = np.spacing(np.abs(self.stamps[self.rows]).max()) if self.stamps.dtype.kind == "f" else 0
        step = even_step(self.times, rounding)
        return step and float(f"{step:.{7 if self.stamps.dtype == np.float32 else 12}g}")

    @cached_property
    def grid(self) -> Grid | None:
        """The grid that the snapshots follow, if there is one."""
        return Grid(self.even_step) if self.even_step else own_grid(self.times, self.pauses)


def on_even_steps(parts: Sequence[Dataset], dt: float | None = None, resample: float | None = None) -> list[Dataset]:
    """The data with evenly spaced snapshots. Those that have them already are left as they are.

    Args:
        dt: The length of the stored steps, where the sources give none or a wrong one.
        resample: The step to interpolate to. By default it is chosen from the stored ones.
    """
    parts = [_with_step(part, dt) for part in _in_one_unit(parts)]
    stretches: list[dict[Trajectory, list[_Stretch]]] = [{} for _ in parts]
    for part, runs in zip(parts, stretches, strict=True):
        for run in part.trajectories:
            shared = runs and run.times is part.trajectories[0].times  # then the notes on the first hold for all
            with hushed(least=logging.ERROR) if shared else nullcontext():
                runs[run] = list(_stretches(run, part, resample))
    every = [stretch for runs in stretches for own in runs.values() for stretch in own]
    step = resample or (_common_step(every, parts) if every else None)
    return [
        _evened(part, runs, step, exact=resample is not None) if step and any(runs.values()) else part
        for part, runs in zip(parts, stretches, strict=True)
    ]


def at_step_of(dataset: Dataset, dt: float | None, units: str) -> Dataset:
    """Data whose step was chosen for them, resampled to the step of other data. All others are left as they are."""
    layout, runs = dataset.layout, by_stored_run(dataset)
    free = any(isinstance(run.states, Resampled) and run.states.free for run in dataset.trajectories)
    # Tables that were attached after resampling have no rows for other steps.
    attached = any(
        getattr(stored, t) is None and getattr(made[0], t) is not None for stored, made in runs for t in TABLES
    )
    if not (dt and layout.dt and free) or attached:
        return dataset
    if (theirs := seconds_in(units)) and (ours := seconds_in(layout.time_units)):
        dt *= theirs / ours
    if _agree(dt, layout.dt):
        return dataset
    return on_even_steps([dataset.with_trajectories(*(run for run, _ in runs))], resample=dt)[0]


def by_stored_run(dataset: Dataset) -> list[tuple[Trajectory, list[Trajectory]]]:
    """Each run as its source stores it, with the evenly spaced trajectories that were made of it."""
    runs = groupby(dataset.trajectories, lambda run: run.states.stored if isinstance(run.states, Resampled) else run)
    return [(stored, list(made)) for stored, made in runs]


def on_steps_of(run: Trajectory, table: str, values: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
    """Rows (n, c) of "readings", "controls" or "outputs" at the snapshots of `run`.

    Outputs are interpolated, as the field is. So is the integral of a solver's controls, which have a row for each
    stored snapshot: such a row acted during the whole step before it. All else is treated as a log will be in use.

    Args:
        times: The rows' times, which never fall. Without them, there is a row for each snapshot of the stored run.
    """
    resampled = run.states if isinstance(run.states, Resampled) else None
    if times is None and resampled is None:
        return values
    if times is None:
        assert resampled is not None
        times, values = resampled.times, values[resampled.rows]
    assert run.times is not None
    kept = in_order(times)
    rows, steps = np.split(elapsed(np.concatenate([times[kept], run.times])).astype(float), [len(kept)])
    slack = EXACT * (steps[1] - steps[0])
    if table == "outputs" and len(rows) > 1:
        return Interpolation.onto(rows, steps, slack, pauses_in(rows, times.dtype.kind == "M"))(values[kept])
    if table == "controls" and resampled and len(rows) > 1 and np.isfinite(values).all():
        stored = elapsed(np.concatenate([times[:1], resampled.times]))[1:].astype(float)
        if not Interpolation.onto(rows, stored, slack, np.zeros(len(rows) - 1, bool)).weight.any():
            return step_means(rows, values[kept], steps)
    return on_snapshots(times, values, run.times, controls=table == "controls")


def _in_one_unit(parts: Sequence[Dataset]) -> Iterator[Dataset]:
    wanted = next((part.layout.time_units for part in parts if seconds_in(part.layout.time_units)), "")
    for part in parts:
        layout, theirs, ours = part.layout, seconds_in(part.layout.time_units), seconds_in(wanted)
        if theirs and ours and layout.time_units != wanted:
            runs = tuple(
                run
                if run.times is None or run.times.dtype.kind == "M"
                else replace(run, times=run.times * theirs / ours)
                for run in part.trajectories
            )
            layout = replace(layout, dt=layout.dt and layout.dt * theirs / ours, time_units=wanted)
            part = replace(part, trajectories=runs, layout=layout)
        yield part


def _with_step(part: Dataset, dt: float | None) -> Dataset:
    """A given step holds. The source's own times are kept only if they agree with it."""
    if dt is None or dt == part.layout.dt:
        return part
    run, layout = part.trajectories[0], part.layout
    own = None
    if run.times is not None and len(run) > 1 and np.isfinite(run.times).all():
        own = _Stretch(run, run.times, _without_repeats(run.times), _unit(run.times, part))
    if own and len(own.rows) > 1 and own.grid and _agree(own.grid.step, dt):
        return replace(part, layout=replace(layout, dt=dt))
    if own and len(own.rows) > 1 and not own.even_step:
        log.warning(
            f"{part.source}: each snapshot is taken as one step of {dt:g}, as given, though the source's own times are "
            f"uneven. If those are right, give {flag('resample')} in place of this time step."
        )
    elif own or layout.dt:
        log.info(f"{part.source}: the time step is {dt:g} as given, and the source's own times are set aside.")
    runs = tuple(run if len(run) == 1 else replace(run, times=None) for run in part.trajectories)
    return replace(part, trajectories=runs, layout=replace(layout, dt=dt, time_units=""))


def _unit(stamps: np.ndarray, part: Dataset) -> float:
    return (seconds_in(part.layout.time_units) or 1.0) if stamps.dtype.kind == "M" else 1.0


def _without_repeats(stamps: np.ndarray) -> np.ndarray:
    """The rows to keep, in order of time. A solver may store an event's second row a hair after its first."""
    rows = in_order(stamps)
    intervals = np.diff(elapsed(stamps[rows]))
    if not len(intervals):
        return rows
    usual = np.minimum(longer_neighbours(intervals), np.quantile(intervals, 0.9, method="lower"))
    return rows[np.r_[intervals > 1e-5 * usual, True]]


def _stretches(run: Trajectory, part: Dataset, resample: float | None) -> Iterator[_Stretch]:
    """The run's stretches of two or more snapshots. A run without times has none, unless it is to be resampled."""
    where = part.source + f", trajectory '{run.name}'" * (len(part.trajectories) > 1)
    if len(run) < 2 or (run.times is None and resample in (None, part.layout.dt)):
        return
    if run.times is None and not part.layout.dt:
        raise InputError(f"{where} states no times, so it cannot be resampled. Say by {flag('dt')} what its step is.")
    stamps = np.arange(len(run)) * (part.layout.dt or 1.0) if run.times is None else run.times
    known = np.flatnonzero(np.isfinite(stamps))
    rows = known[_without_repeats(stamps[known])] if len(known) else known
    visits = np.count_nonzero(stamps[known][1:] != stamps[known][:-1]) + 1
    if len(rows) < 2 or 2 * len(rows) <= visits:
        raise InputError(
            f"{where}: only {len(rows)} of its {len(run)} snapshots differ in time. Give separate runs as separate "
            f"sources. Only if the times are wrong, and the snapshots evenly spaced, give the step by {flag('dt')}."
        )
    if len(known) < len(run):
        log.warning(f"{where}: {len(run) - len(known)} snapshots have no time, and are left out.")
    if len(rows) < len(known):
        _note_repeats(where, stamps[known], len(known) - len(rows))
    whole = _Stretch(run, stamps, rows, _unit(stamps, part))
    intervals = np.diff(whole.times)
    long = whole.pauses & (intervals > LONGEST_GAP * np.median(intervals))
    mostly_gaps = intervals[whole.pauses & ~long].sum() > intervals[~whole.pauses].sum()  # as a record of summers is
    cuts = np.flatnonzero(whole.pauses if mostly_gaps else long) + 1
    pieces = [piece for piece in np.split(rows, cuts) if len(piece) > 1]
    if len(cuts):
        alone = len(cuts) + 1 - len(pieces)
        log.info(
            f"{where} pauses for long, first after {stamps[rows[cuts[0] - 1]]}, and is cut into {len(pieces)} "
            f"trajectories there.{f' {alone} snapshots that stand alone are left out.' * bool(alone)}"
        )
    yield from (replace(whole, rows=piece) for piece in pieces)


def _note_repeats(where: str, stamps: np.ndarray, dropped: int) -> None:
    if (back := np.flatnonzero(stamps[1:] < stamps[:-1])).size:
        before, after = stamps[back[0]], stamps[back[0] + 1]
        cause = f"time goes back from {before} to {after}, as after a restart"
        remark = clock_change(before, after, float(np.median(np.diff(elapsed(stamps)))))
    else:
        cause, remark = "times repeat, as at a solver's events", ""
    log.warning(f"{where}: {cause}. The later snapshots count, and {dropped} are left out. {remark}".strip())


def _agree(step: float, other: float) -> bool:
    return abs(step - other) <= EXACT * other


def _common_step(stretches: Sequence[_Stretch], parts: Sequence[Dataset]) -> float:
    """The step for uneven stretches: one that a source states, or that all follow, or else a round one.

    The round step is near the mean one, so that resampling neither loses nor makes up many snapshots.
    """
    steps = [stretch.even_step for stretch in sorted(stretches, key=lambda stretch: -len(stretch.rows))]
    if stated := next(filter(None, [*steps, *(part.layout.dt for part in parts)]), None):
        return stated
    own = [stretch.grid.step for stretch in stretches if stretch.grid]
    if len(own) == len(stretches) and all(_agree(step, own[0]) for step in own):
        return float(f"{own[0]:.7g}")
    mean = np.concatenate([np.diff(stretch.times)[~stretch.pauses] for stretch in stretches]).mean()
    return float(f"{round_step(mean, stretches[0].dated and stretches[0].unit == 1):.7g}")


def _evened(part: Dataset, stretches: dict[Trajectory, list[_Stretch]], step: float, exact: bool) -> Dataset:
    """`exact` says that the user asked for `step`. Otherwise a stretch that has even steps keeps its own."""
    runs, steps = list[Trajectory](), list[float]()
    for run, own in stretches.items():
        runs += [run] * (not own)
        for number, stretch in enumerate(own, 1):
            grid = stretch.grid
            if not (grid and (_agree(grid.step, step) or (stretch.even_step and not exact))):
                grid = None
            with hushed(least=logging.ERROR) if steps else nullcontext():  # every run would say much the same
                made = _resampled(stretch, grid or Grid(step), part, free=grid is None and not exact)
            runs.append(made if len(own) == 1 else replace(made, name=f"{run.name}-part{number}"))
            steps.append(step if exact else stretch.even_step or step)
    if tuple(runs) == part.trajectories and part.layout.dt and (not exact or step == part.layout.dt):
        return part
    return replace(part, trajectories=tuple(runs), layout=replace(part.layout, dt=steps[0]))


def _resampled(stretch: _Stretch, grid: Grid, part: Dataset, free: bool) -> Trajectory:
    run, times, stamps = stretch.run, stretch.times, stretch.stamps[stretch.rows]
    span = grid.within(times)
    check_limit("snapshots", span.stop - span.start, f"{part.source}, at a time step of {grid.step:g}")
    if len(span) < 2:
        raise InputError(
            f"{part.source} spans only {times[-1]:g}, which is less than a time step of {grid.step:g}. "
            f"Give {flag('resample')} a shorter step."
        )
    targets = times if stretch.even_step == grid.step else grid.origin + grid.step * np.array(span)
    interpolation = Interpolation.onto(times, targets, grid.slack * grid.step, stretch.pauses).among(stretch.rows)
    if not interpolation.weight.any() and np.array_equal(interpolation.before, np.arange(len(run))):
        return run
    if not stretch.even_step or len(targets) != len(times):
        _note_steps(stretch, interpolation, grid.step, part, free)
    shape, dtype = (len(targets), *run.states.shape[1:]), np.result_type(run.states.dtype, np.float32)
    states = Resampled(run, stretch.rows, stamps, interpolation, free, shape, dtype)
    made = Trajectory(run.name, states, run.parameters, times=later(stamps[:1], targets * stretch.unit))
    tables: dict[str, Any] = {
        table: on_steps_of(made, table, values) for table in TABLES if (values := getattr(run, table)) is not None
    }
    return replace(made, **tables)


def _note_steps(stretch: _Stretch, interpolation: Interpolation, step: float, part: Dataset, free: bool) -> None:
    intervals, weight, units = np.diff(stretch.times), interpolation.weight, f" {part.layout.time_units}".rstrip()
    stored = f"{stretch.even_step:g}" if stretch.even_step else f"{intervals.min():g} to {intervals.max():g}"
    log.info(
        f"{part.source}: {len(stretch.rows)} snapshots, {stored}{units} apart, are resampled to {len(weight)} steps of "
        f"{step:g}{units}, of which {np.count_nonzero(weight > 0)} are interpolated."
        + f" {flag('resample')} chooses another step."
        * free
    )
    if missing := np.isnan(weight).sum():
        before, after = stretch.stamps[stretch.rows[stretch.pauses.argmax() :][:2]]
        remark = clock_change(before, after, step * stretch.unit)
        log.warning(
            f"{part.source} pauses, first after {before}, so {missing} steps count as missing. {remark}".strip()
        )
