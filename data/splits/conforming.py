"""Holding other data to the training data's variables, axes, positions and time step."""

import re
from dataclasses import replace

import numpy as np

from data.layout import Layout
from data.positions import canonical, difference
from data.readers.assembly.timing import at_step_of
from data.readers.views import Reordered
from data.support.errors import InputError, log
from data.tables import cells
from data.time import seconds_in
from data.trajectories import Dataset


def conformed(dataset: Dataset, layout: Layout) -> Dataset:
    """The data in the order of `layout`, as far as names and positions show that order. Other data are refused."""
    dataset = at_step_of(dataset, layout.dt, layout.time_units)
    order, changes = _order(dataset, layout)
    found = dataset.layout
    if all(found.units) and all(layout.units) and not set(layout.units) <= set(found.units):
        log.warning(f"{dataset.source} is in {found.units}, but the training data are in {layout.units}.")
    names = {*found.variables, *layout.variables}
    if len(found.variables) == 1 and len({name.casefold() for name in names} - {"field"}) == 2:
        log.warning(f"'{found.variables[0]}' of {dataset.source} is taken as the field '{layout.variables[0]}'.")
    if not changes:
        return dataset
    log.info(f"{dataset.source} is put in the training data's order of {' and '.join(changes)}.")
    runs = tuple(
        replace(run, states=Reordered(run.states, order.ravel(), (len(run), *layout.shape), run.states.dtype))
        for run in dataset.trajectories
    )
    return replace(dataset, trajectories=runs, layout=replace(layout, dt=found.dt, time_units=found.time_units))


def check_same_field(layout: Layout, other: Dataset) -> None:
    """Refuse data that do not lie on the training data's grid as they are, or have another time step."""
    if changes := _order(other, layout)[1]:
        raise InputError(f"{other.source} differs from the training data in the order of {' and '.join(changes)}.")


def check_controls(dataset: Dataset, count: int) -> None:
    """Refuse data that do not carry as many control inputs as the training data."""
    if dataset.control_count != count:
        raise InputError(f"{dataset.source} has {dataset.control_count} controls, but training had {count}.")


def with_columns_of(dataset: Dataset, training: Dataset) -> Dataset:
    """The data with their named controls and outputs in the training data's order. An output that they lack is NaN."""
    for table in ("controls", "outputs"):
        (names, units), (wanted, wanted_units) = dataset.columns(table), training.columns(table)
        places = {cells.key(name): i for i, name in enumerate(names)}
        order = [places.get(cells.key(name), -1) for name in wanted]
        if not wanted or (table == "controls" and (-1 in order or len(names) != len(wanted))):
            continue  # controls under other names are matched by position
        for name, i, unit in zip(wanted, order, wanted_units, strict=True):
            if i >= 0 and unit and units[i] and unit != units[i]:
                log.warning(f"{dataset.source} has '{name}' in {units[i]}, but the training data have it in {unit}.")
        padded = (
            np.column_stack([*[getattr(run, table)] * bool(names), np.full(len(run), np.nan)])
            for run in dataset.trajectories
        )
        dataset = dataset.with_table(table, [values[:, order] for values in padded], wanted, wanted_units)
    return dataset


def _order(dataset: Dataset, layout: Layout) -> tuple[np.ndarray, list[str]]:
    """For each value of `layout`, its flat index in the data; and what had to be reordered."""
    found, where = dataset.layout, dataset.source
    changes: list[str] = []
    if len(layout.variables) == 1 < len(found.variables) and found.shape == layout.shape:
        # The training data do not say that their first axis runs over variables.
        found = replace(found, variables=layout.variables, units=(), points={})
    variables = _variables(found, layout, where)
    changes += ["variables"] * (variables != list(range(len(found.variables))))
    points, axes = np.arange(found.space_size).reshape(found.space_shape), list(found.space_axes)
    ours, theirs = ([canonical(axis) for axis in each.space_axes] for each in (layout, found))
    shared = [name for name in ours if name in theirs and not re.fullmatch(r"axis\d+", name)]
    if len(ours) == len(theirs) and any(ours.index(name) != theirs.index(name) for name in shared):
        if len(shared) < len(ours) - 1:
            raise InputError(
                f"{where} has the axes {found.space_axes}, but the training data have {layout.space_axes}. "
                "Put them in one order, or name them alike."
            )
        spare = next((i for i, name in enumerate(theirs) if name not in shared), 0)
        turn = [theirs.index(name) if name in shared else spare for name in ours]
        points, axes = points.transpose(turn), [axes[i] for i in turn]
        changes.append("axes")
    if points.shape == layout.space_shape:
        for i, (own, name) in enumerate(zip(axes, layout.space_axes, strict=True)):
            if own in found.coordinates and name in layout.coordinates:
                match = _matched({name: found.coordinates[own]}, {name: layout.coordinates[name]}, where)
            elif own in found.labels and name in layout.labels:
                match = _by_label(found.labels[own], layout.labels[name], where)
            else:
                continue
            points = points if match is None else points.take(match, i)
            changes += [f"'{name}'"] * (match is not None)
    if (found.points or layout.points) and found.space_size == layout.space_size:
        given, wanted = _stated(found), _stated(layout)
        directions = [places.keys() & set("xyz") for places in (given, wanted)]
        if all(directions) and not (directions[0] <= directions[1] or directions[1] <= directions[0]):
            raise InputError(f"{where} lies in another plane than the training data. Put both on one grid.")
        if names := sorted(given.keys() & wanted.keys()):
            match = _matched({n: given[n][points.ravel()] for n in names}, {n: wanted[n] for n in names}, where)
            changes += ["points"] * (match is not None or points.shape != layout.space_shape)
            points = (points if match is None else points.ravel()[match]).reshape(layout.space_shape)
    if points.shape != layout.space_shape:
        raise InputError(
            f"{where} has snapshots of shape {dataset.layout.shape}, but the training data have {layout.shape}. "
            "Put both on one grid."
        )
    _check_step(found, layout, where)
    return np.add.outer(np.array(variables) * found.space_size, points), changes


def _variables(found: Layout, layout: Layout, where: str) -> list[int]:
    if len(layout.variables) == len(found.variables) == 1:
        return [0]
    for form in (str, str.casefold):
        names = list(map(form, found.variables))
        if all(names.count(form(name)) == 1 for name in layout.variables):
            return [names.index(form(name)) for name in layout.variables]
    raise InputError(
        f"{where} has snapshots of shape {found.shape} with the variables {found.variables}, but training had "
        f"{layout.shape} with {layout.variables}. Give both the same variables."
    )


def _stated(layout: Layout) -> dict[str, np.ndarray]:
    """Every point's position, flat, along each coordinate that the data give."""
    along = {name: p for name, p in replace(layout, points={}).positions().items() if name in layout.coordinates}
    places = along | {name: values.ravel() for name, values in layout.points.items()}
    return {canonical(name): values for name, values in places.items() if not re.fullmatch(r"axis\d+", name)}


def _matched(found: dict[str, np.ndarray], wanted: dict[str, np.ndarray], where: str) -> np.ndarray | None:
    """For each wanted position, the found one that is at it; None if they agree as they stand."""
    ours, theirs = [], []
    for name, values in wanted.items():
        values, others = values.astype(float), found[name].astype(float)
        ticks = np.unique(values[np.isfinite(values)])
        # Rounding in a text file or to single precision passes, but never a shift by a good part of a cell.
        tolerance = (0.02 * np.ptp(ticks) / len(ticks) ** (1 / len(wanted)) + 3e-7 * np.abs(ticks).max()) or 1e-12
        origin = ticks[0] - 2 * tolerance + 180 if canonical(name) == "longitude" else ticks[0]
        ours.append(np.nan_to_num(difference(name, values, origin) / tolerance, nan=-1e12))
        theirs.append(np.nan_to_num(difference(name, others, origin) / tolerance, nan=-1e12))
    wanted_places, found_places = np.stack(ours, axis=1), np.stack(theirs, axis=1)
    if (np.abs(wanted_places - found_places) <= 1).all():
        return None
    from scipy.spatial import KDTree

    away, match = KDTree(found_places).query(wanted_places, p=np.inf, distance_upper_bound=1.0)
    if not np.isfinite(away).all() or len(np.unique(match)) < len(match):
        name = list(wanted)[int(np.abs(np.sort(wanted_places, axis=0) - np.sort(found_places, axis=0)).max(0).argmax())]
        spans = [f"{np.nanmin(places[name]):g} to {np.nanmax(places[name]):g}" for places in (found, wanted)]
        raise InputError(
            f"{where} has other '{name}' coordinates than the training data: {spans[0]}, against {spans[1]}. "
            "Put both on one grid."
        )
    return match


def _by_label(found: tuple[str, ...], wanted: tuple[str, ...], where: str) -> np.ndarray | None:
    theirs, ours = ([cells.key(name) for name in names] for names in (found, wanted))
    if not set(theirs) & set(ours):
        log.warning(f"{where} names its points otherwise than the training data, so they are taken in their order.")
        return None
    if theirs != ours and (set(theirs) != set(ours) or len(set(ours)) < len(ours)):
        odd = next((name for name, key in zip(wanted, ours, strict=True) if theirs.count(key) != 1), wanted[0])
        raise InputError(
            f"{where} does not have '{odd}' just once, as the training data do. Give both the same points."
        )
    numbers = {name: i for i, name in enumerate(theirs)}
    return None if theirs == ours else np.array([numbers[name] for name in ours])


def _check_step(found: Layout, layout: Layout, where: str) -> None:
    if not (found.dt and layout.dt):
        return
    theirs, ours = seconds_in(found.time_units), seconds_in(layout.time_units)
    units = {each.time_units.lower().removesuffix("s") or each.time_units for each in (found, layout)} - {""}
    ratio = found.dt / layout.dt * (theirs / ours if theirs and ours else 1)
    if abs(ratio - 1) > 0.01 or (len(units) > 1 and not (theirs and ours)):
        steps = [f"{each.dt:g} {each.time_units}".strip() for each in (found, layout)]
        raise InputError(
            f"{where} has a time step of {steps[0]}, but training had {steps[1]}. Use roe prepare --resample."
        )
