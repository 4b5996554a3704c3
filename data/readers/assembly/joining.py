"""Several sources as the trajectories of one data set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from data.readers.contents import flag, some
from data.support.errors import InputError, log
from data.time.interpolation import EXACT
from data.trajectories import TABLES, Dataset, Trajectory, natural_order


def join(parts: Sequence[Dataset]) -> Dataset:
    """Check that the parts describe one field, and gather their trajectories in order."""
    if len(parts) == 1:
        return parts[0]
    first = parts[0]
    timed = next((part for part in parts if part.layout.dt is not None), first)
    for part in parts[1:]:
        _check_alike(part, first)
        step, expected = part.layout.dt, timed.layout.dt
        units = {part.layout.time_units, timed.layout.time_units} - {""}
        if step and expected and (abs(step - expected) > EXACT * expected or len(units) > 1):
            raise InputError(
                f"{part.source} has a time step of {f'{step:g} {part.layout.time_units}'.strip()}, but {timed.source} "
                f"has {f'{expected:g} {timed.layout.time_units}'.strip()}. One model takes one step: choose "
                f"it with {flag('resample')}."
            )
    trajectories = [trajectory for part in parts for trajectory in part.trajectories]
    names = [trajectory.name for trajectory in trajectories]
    if names != sorted(set(names), key=natural_order):  # the native file orders its trajectories by name
        trajectories = [replace(t, name=f"{i}-{t.name}") for i, t in enumerate(trajectories)]
    return replace(
        first,
        trajectories=tuple(trajectories),
        layout=replace(first.layout, dt=timed.layout.dt, time_units=timed.layout.time_units),
        source=f"{first.source} and {len(parts) - 1} more",
        account=first.account | {"runs": first.account.get("runs", "one for each source")},
    )


def with_parameters(parts: Sequence[Dataset], parameters: Mapping[str, Sequence[float]]) -> Sequence[Dataset]:
    """Give each trajectory of the parts its value of each parameter."""
    given: dict[Trajectory, dict[str, float]] = {run: {} for part in parts for run in part.trajectories}
    for name, values in parameters.items():
        where = f"--parameter (--data.parameters in train): '{name}'"
        numbers = np.atleast_1d(np.asarray(values, float))
        if numbers.shape != (len(given),):
            raise InputError(
                f"{where} has {numbers.size} values for {len(given)} trajectories "
                f"({', '.join(run.name for run in given)}). Give one for each, in that order."
            )
        if not np.isfinite(numbers).all():
            raise InputError(f"{where} has a value that is not finite.")
        for own, value in zip(given.values(), numbers.tolist(), strict=True):
            own[name] = value
    if not parameters:
        return parts
    return [
        part.with_trajectories(*(replace(run, parameters=run.parameters | given[run]) for run in part.trajectories))
        for part in parts
    ]


def _check_alike(part: Dataset, first: Dataset) -> None:
    own, model = part.layout, first.layout

    def refuse(what: str, found: object, expected: object, remedy: str) -> InputError:
        return InputError(f"{part.source} has {what} {found}, but {first.source} has {expected}. {remedy}.")

    if own.shape != model.shape:
        raise refuse("snapshots of shape", own.shape, model.shape, "Put them on one grid")
    if own.variables != model.variables:
        if len(own.variables) > 1 or len(model.variables) > 1:
            raise refuse("the variables", own.variables, model.variables, f"Choose with {flag('variable')}")
        if "field" not in own.variables + model.variables:
            log.warning(f"'{own.variables[0]}' of {part.source} is taken as the same field as '{model.variables[0]}'.")
    if own.axes != model.axes and set(own.axes) == set(model.axes):
        raise refuse("the axes", own.axes, model.axes, "Put them in one order")
    if any(a and b and a != b for a, b in zip(own.units, model.units, strict=True)):
        raise refuse("the units", own.units, model.units, "Convert them to the same units")
    for table in TABLES:
        (names, units), (wanted, wanted_units) = part.columns(table), first.columns(table)
        if names != wanted:
            raise refuse(f"the {table}", names, wanted, "Give all the same columns")
        if any(a and b and a != b for a, b in zip(units, wanted_units, strict=True)):
            raise refuse(f"{table} in", units, wanted_units, "Convert them to the same units")
    for axis in own.labels.keys() & model.labels.keys():
        listed = [[name.casefold() for name in layout.labels[axis]] for layout in (own, model)]
        if listed[0] != listed[1] and set(listed[0]) & set(listed[1]):
            found, expected = (some(layout.labels[axis], 8) for layout in (own, model))
            raise refuse(f"along '{axis}'", found, expected, "Give all the same names in one order")
    for theirs, ours in ((model.coordinates, own.coordinates), (model.points, own.points)):
        for name in theirs.keys() & ours.keys():
            a, b = theirs[name].astype(float), ours[name].astype(float)
            tolerance = 1e-4 * (np.nanmax(a) - np.nanmin(a))
            if a.shape != b.shape or not np.allclose(a, b, rtol=1e-6, atol=tolerance, equal_nan=True):
                raise InputError(f"{part.source} and {first.source} differ in '{name}'. Put them on one grid.")
