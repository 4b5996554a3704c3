"""What users hand to an estimator, checked and made plain arrays. Labelled data are matched by name, as files are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from data.layout import Layout
from data.readings.columns import Channels, Columns
from data.sensors import Sensors
from data.support.errors import InputError
from data.tables import cells
from data.tables.binary import title_of
from estimators.model.positions import Positions

Labels = tuple[tuple[str, ...], tuple[str, ...], list[Any] | np.ndarray]  # titles, units, and each one's values


class Arguments:
    """Gives the readings (..., p) and the inputs, which are the controls and then the positions, for `advance`."""

    def __init__(self, channels: Channels, positions: Positions) -> None:
        self.channels, self.positions = channels, positions
        self._shape, self._none = (len(channels.sensors),), np.empty(0)
        self._plain = not channels.controls and not positions.needed
        self._matches: dict[Any, Columns] = {}  # so that a loop over labelled rows matches, and warns, only once

    def of_step(self, reading: Any, control: Any, positions: Any) -> tuple[np.ndarray, np.ndarray]:
        """One reading (..., p) and its inputs."""
        if type(reading) is not np.ndarray or reading.dtype != float:
            reading, control, positions = self._parted(reading, control, positions, False)
        if reading.shape[-1:] != self._shape:
            reading = _with_columns(reading.reshape(reading.shape or (1,)), self.channels.sensors, "readings")
        if self._plain and control is None and positions is None:
            return reading, self._none
        return reading, self._inputs(reading, control, positions)

    def of_record(self, readings: Any, controls: Any, positions: Any) -> tuple[np.ndarray, np.ndarray]:
        """The readings (..., T, p) and their inputs."""
        values, controls, positions = self._parted(readings, controls, positions, True)
        values = values[:, None] if values.ndim == 1 and self._shape == (1,) else values
        if values.ndim < 2:
            raise InputError(f"The readings have shape {values.shape}, not (time, {self._shape[0]}). Or use step().")
        return values, self._inputs(_with_columns(values, self.channels.sensors, "readings"), controls, positions)

    def controls(self, controls: Any, leading: tuple[int, ...]) -> np.ndarray:
        """The controls (*leading, m), which may be given once for all steps."""
        names = self.channels.controls
        if controls is None and names:
            raise InputError(f"This estimator was trained with the control inputs {tuple(names)}. Pass them too.")
        if type(controls) is not np.ndarray and names and (labels := _labels(controls, names)):
            unnamed = all(name == f"u{i + 1}" for i, name in enumerate(names)) and len(labels[0]) == len(names)
            wanted = Channels((), names, units=self.channels.units)
            if not unnamed or None not in wanted.named_in(labels[0], "The controls"):
                controls = self._matched(labels, wanted, "The controls")
        values = self._none if controls is None else _numbers(controls, "controls")
        if len(names) == 1 and values.shape in ((), leading):
            values = values[..., None]
        if not np.isfinite(_with_columns(np.atleast_1d(values), names, "controls")).all():
            raise InputError("The controls are not finite. Inputs must be known at every step.")
        if values.ndim > 1 and values.shape[-2] != (leading or (1,))[-1]:
            raise InputError(f"The controls have shape {values.shape}, but {(*leading, len(names))} is needed.")
        return np.broadcast_to(values, (*leading, len(names)))

    def _parted(self, readings: Any, controls: Any, positions: Any, over_time: bool) -> tuple[np.ndarray, Any, Any]:
        """The readings as an array. Labelled ones may hold the controls and the positions too."""
        channels = self.channels
        if not (labels := _labels(readings, channels.sensors, over_time)):
            return _numbers(readings, "readings"), controls, positions
        joined = controls is not None and np.shape(controls)[-1:] == (len(channels.names) - len(channels.sensors),)
        wanted = replace(
            channels,
            controls=channels.controls if controls is None else (),
            positions=channels.positions if positions is None and not joined else (),
        )
        values = self._matched(labels, wanted, "The readings")
        own, acting, where = np.split(values, [wanted.acting.start, wanted.acting.stop], -1)
        return own, acting if wanted.controls else controls, where if wanted.positions else positions

    def _matched(self, labels: Labels, wanted: Channels, source: str) -> np.ndarray:
        titles, units, columns = labels
        if (key := (titles, units, wanted.names)) not in self._matches:
            ours = self.channels.named_in(titles, source)
            timed = [c for c, title in enumerate(titles) if cells.bare(title) in ("time", "timestamp", "date", "t")]
            spare = {*ours, *timed} - set(wanted.named_in(titles, source)) if len(titles) > len(wanted.names) else ()
            free = [column for column in range(len(titles)) if column not in spare]
            self._matches[key] = Columns.matched(titles, units, free, wanted, source)
        match = self._matches[key]
        given = [_numbers(columns[column], f"values of '{titles[column]}'") for column in match.present.values()]
        return match.converted(np.stack(np.broadcast_arrays(*given), -1))

    def _inputs(self, values: np.ndarray, controls: Any, positions: Any) -> np.ndarray:
        """Evaluation and the commands pass the controls and the positions joined, as `controls`."""
        count, leading = len(self.channels.controls), values.shape[:-1]
        if positions is None and not self.positions.needed:
            return self.controls(controls, leading)
        if positions is None and controls is not None and np.shape(controls)[-1:] == (count + self.positions.needed,):
            controls, positions = np.split(_numbers(controls, "controls"), [count], -1)
        if self.positions.needed and (labels := _position_labels(positions, self.channels.positions)):
            wanted = Channels((), positions=self.channels.positions)
            if any(column is not None for column in wanted.named_in(labels[0], "The positions")):
                positions = self._matched(labels, wanted, "The positions")
        places = self.positions.checked(None if positions is None else _numbers(positions, "positions"), values)
        return np.concatenate([self.controls(controls, leading), places], -1)


def sensed_units(layout: Layout, sensors: Sensors, moving: bool) -> list[str]:
    """The unit of the variable that each sensor reads at a point or averages; empty for any other sensor."""
    if sensors.indices is not None:
        return [layout.units[index // layout.space_size] for index in sensors.indices]
    if sensors.matrix is not None:
        weights = sensors.matrix.reshape(len(sensors), len(layout.units), -1).sum(-1)
        means = np.isclose(weights.max(1), 1) & np.isclose(np.abs(weights).sum(1), 1)
        return [layout.units[own.argmax()] if mean else "" for own, mean in zip(weights, means, strict=True)]
    units = dict(zip(layout.variables, layout.units, strict=True)) if moving else {}
    shared = layout.units[0] if moving and len(set(layout.units)) == 1 else ""
    return [units.get(name.rpartition(":")[2], shared) for name in sensors.names]


def check_level(level: Any) -> None:
    """Refuse a level that is no share, as when the controls are given in its place."""
    if level is None or np.ndim(level) or isinstance(level, Mapping | str):
        raise InputError(
            "The second argument is the level of the intervals, such as 0.9. Give the controls by name, as in "
            "track(readings, controls=u)."
        )
    if not 0 < level < 1:
        raise InputError(f"The level is a share between 0 and 1, such as 0.9, not {level}.")


def _labels(given: Any, names: Sequence[str], over_time: bool = False) -> Labels | None:
    """The columns of a DataFrame, a Series, a DataArray, a Dataset, a structured array or a mapping.

    None for anything else, and where the labels only count or are times. Neither pandas nor xarray is imported.
    """
    if hasattr(given, "dims") and not isinstance(given, Mapping):
        return _array_labels(given, names)
    if hasattr(given, "iloc") and given.ndim == 1:
        if over_time or not _are_names(given.index, names):
            named = len(names) == 1 and isinstance(given.name, str) and cells.bare(given.name) == cells.bare(names[0])
            return ((given.name,), (), [given]) if named else None
        return tuple(map(title_of, given.index)), (), given.to_numpy()
    if hasattr(given, "iloc") or isinstance(given, Mapping):
        if not _are_names(given.keys(), names):
            return None
        keys, columns = zip(*given.items(), strict=True)
        units = tuple(str(getattr(column, "attrs", {}).get("units", "")) for column in columns)
        return tuple(map(title_of, keys)), units, list(columns)
    fields = getattr(getattr(given, "dtype", None), "names", None)
    return (fields, (), [given[name] for name in fields]) if fields else None


def _array_labels(array: Any, names: Sequence[str]) -> Labels | None:
    """A DataArray's columns lie along the dimension that has names, or else along the last that is not its time."""
    unit = str(array.attrs.get("units", ""))
    keys = set(map(cells.bare, names))

    def shared(coordinate: Any) -> int:
        return len(keys & {cells.bare(title_of(label)) for label in coordinate.values})

    others = [dim for dim in array.dims if dim != "time"]
    named = [item for item in array.coords.values() if item.ndim == 1 and _are_names(item.values, names)]
    # Other text, such as the names of runs, labels the columns only where these would otherwise be.
    named = [item for item in named if shared(item) or item.name in others[-1:]]
    if named:
        best = max(named, key=shared)
        dim, titles = best.dims[0], tuple(map(title_of, best.values))
    elif others and array.sizes[others[-1]] == len(names):
        dim, titles = others[-1], tuple(names)
    else:
        return (tuple(names), (unit,), [array.values]) if len(names) == 1 else None
    return titles, (unit,) * len(titles), array.transpose(dim, ..., "time", missing_dims="ignore").values


def _position_labels(positions: Any, names: Sequence[str]) -> Labels | None:
    """As `_labels`. A DataArray (..., p, d) with names along two dimensions gives one for each pair."""
    if (
        hasattr(positions, "stack")
        and len(dims := [d for d in getattr(positions, "dims", ()) if positions[d].dtype.kind in "OUST"]) == 2
    ):
        stacked = positions.stack(pair=dims).transpose("pair", ...)
        return tuple(f"{one}:{other}" for one, other in stacked["pair"].values), (), stacked.values
    return _labels(positions, names) if hasattr(positions, "keys") else None


def _are_names(labels: Any, names: Sequence[str]) -> bool:
    """Whether labels are text, or else numbers that are just the channels' names, as a logger's 101 and 102."""
    labels = list(labels[:1024] if hasattr(labels, "__getitem__") else labels)
    return any(isinstance(label, str | bytes | tuple) for label in labels) or set(names) <= set(map(str, labels))


def _with_columns(values: np.ndarray, names: Sequence[str], what: str) -> np.ndarray:
    if values.shape[-1] != len(names):
        raise InputError(f"The {what} have shape {values.shape}, but a step takes {len(names)}: {list(names)}.")
    return values


def _numbers(values: ArrayLike, what: str) -> np.ndarray:
    if type(values) is np.ndarray and values.dtype == float:
        return values
    try:
        return np.ma.filled(np.ma.asarray(values, float), np.nan) if np.ma.isMA(values) else np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} are not an array of numbers: {error}") from error
