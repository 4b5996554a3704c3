"""From what a user writes in `--data.outputs`, and the series recorded in the data, to the definitions of outputs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from data.cell_sizes import natural_sizes
from data.layout import VARIABLE_AXIS, Layout
from data.positions import points_in_box
from data.support.errors import InputError
from data.trajectories import Dataset
from estimators.model.outputs import EXTREMES, RECORDED, SUMS, Outputs

OutputSpec = Mapping[str, Any] | str | None
EXAMPLE = "'{hot: {max: [10, 11]}, core: {mean: {x: [0, 0.1]}}}'"


def define_outputs(spec: OutputSpec, train: Dataset, valid: np.ndarray, sizes: np.ndarray | None = None) -> Outputs:
    """The outputs that `spec` names, as a mapping or a YAML file, and then the series that `train` records.

    Regions leave out the values (n,) that are not `valid`. Means and integrals weigh each point by its cell's size,
    `sizes` (points,). Without those, all points count alike in a mean, and an integral takes the sizes that the layout
    implies.
    """
    layout, (recorded, recorded_units) = train.layout, train.columns("outputs")
    names: list[str] = []
    kinds, units, regions, weights = [], [], [np.empty(0, int)], [np.empty(0)]
    for name, quantity in _mapping(spec).items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"--data.outputs: {name!r} is not a name. Put it in quotes, or choose a word.")
        option = f"--data.outputs: '{name}'"
        if name.casefold() in (other.casefold() for other in (*names, *recorded)):
            raise InputError(f"{option} is also the name of another output, or of a recorded one. Choose another.")
        if not isinstance(quantity, Mapping) or len(quantity) != 1 or not quantity.keys() <= {*EXTREMES, *SUMS}:
            raise InputError(f"{option} is {quantity!r}. Give one of max, min, mean and integral, as in {EXAMPLE}.")
        ((kind, region),) = quantity.items()
        points = _region(region, layout, option)
        if not (points := points[valid[points]]).size:
            raise InputError(f"{option} holds no point at which the field has values. Widen or move its region.")
        if len(variables := np.unique(points // layout.space_size)) > 1:
            raise InputError(
                f"{option} mixes the variables {', '.join(layout.variables[i] for i in variables)}. Keep to one, as in "
                f"{{{kind}: {{{VARIABLE_AXIS}: {layout.variables[0]}}}}}."
            )
        own = natural_sizes(layout) if sizes is None and kind == "integral" else sizes
        cells = np.ones(len(points)) if own is None else own[points % layout.space_size]
        names.append(name)
        kinds.append(kind)
        units.append("" if kind == "integral" else layout.units[variables[0]])
        regions.append(points)
        weights.append(cells / cells.sum() if kind == "mean" else cells)
    for name, series in zip(recorded, _recorded_values(train).T, strict=True):
        if np.isfinite(series).sum() < 2:
            raise InputError(f"{train.source}: the output '{name}' has no values to learn from. Leave it out.")
    return Outputs(
        names=(*names, *recorded),
        kinds=(*kinds, *[RECORDED] * len(recorded)),
        units=(*units, *recorded_units),
        points=np.concatenate(regions),
        owners=np.repeat(np.arange(len(names)), [len(points) for points in regions[1:]]).astype(int),
        weights=np.concatenate(weights),
    )


def _recorded_values(train: Dataset) -> np.ndarray:
    series = [run.outputs for run in train.trajectories if run.outputs is not None]
    return np.concatenate(series) if series else np.empty((0, 0))


def _mapping(spec: OutputSpec) -> Mapping[Any, Any]:
    given: Any = spec
    if isinstance(spec, str):
        try:
            given = yaml.safe_load(spec if spec.lstrip().startswith("{") else Path(spec).read_bytes())
        except OSError as error:
            raise InputError(
                f"--data.outputs {spec}: {error.strerror}. Give a YAML file, or a mapping such as {EXAMPLE}."
            ) from None
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"--data.outputs {spec} is not valid YAML: {error}") from None
    if not isinstance(given, Mapping | None):
        raise InputError(f"--data.outputs is {given!r}. Give a mapping from names to quantities, such as {EXAMPLE}.")
    return given or {}


def _region(region: Any, layout: Layout, option: str) -> np.ndarray:
    """The sorted flat indices of a list, of a box of coordinates, or of the whole field."""
    if region is None or (isinstance(region, str) and region == "all"):
        return np.arange(layout.size)
    if isinstance(region, Mapping):
        box = dict(region)
        chosen = box.pop(VARIABLE_AXIS, None)
        if chosen is not None and chosen not in layout.variables:
            raise InputError(f"{option}: there is no variable '{chosen}'. Choose from: {', '.join(layout.variables)}.")
        variables = [chosen in (None, variable) for variable in layout.variables]
        return np.flatnonzero(np.outer(variables, points_in_box(layout, box, option)))
    indices = list(region) if isinstance(region, list | tuple | range | np.ndarray) else [region]
    for index in indices:
        if isinstance(index, bool) or not isinstance(index, int | np.integer) or not 0 <= index < layout.size:
            raise InputError(
                f"{option} has {index!r}. Give flat indices from 0 to {layout.size - 1}, a box such as "
                "{x: [0, 0.1]}, or all."
            )
    return np.unique(np.array(indices, int))
