"""What a field's values mean: its shape, axes, positions, variables and units."""

import math
from dataclasses import dataclass, field

import h5py
import numpy as np

from data.mesh import Mesh
from data.support.errors import InputError
from data.support.hdf5 import text, texts

VARIABLE_AXIS = "variable"


@dataclass(frozen=True, eq=False)
class Layout:
    """The description of one snapshot.

    Attributes:
        shape: The field's shape. With several variables, the first axis runs over them.
        axes: One name for each axis of `shape`; `"variable"` for the axis of variables.
        coordinates: Positions along an axis, by the axis's name.
        points: For scattered or curvilinear meshes: each point's position, by coordinate name, in `space_shape`.
        variables: The variables' names; one name means that there is no axis of variables.
        units: One unit for each variable; empty where it is unknown.
        dt: The time between snapshots, in `time_units`.
        mesh: The cells that the points belong to, where the source had any.
        labels: The names of the entries along an axis, such as stations, by the axis's name.
        cell_sizes: Each point's area or volume, in `space_shape`, where the source states it, as by CF's
            `cell_measures`. It is NaN where the source gives none, as over land.
    """

    shape: tuple[int, ...]
    axes: tuple[str, ...] = ()
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    points: dict[str, np.ndarray] = field(default_factory=dict)
    variables: tuple[str, ...] = ("field",)
    units: tuple[str, ...] = ()
    dt: float | None = None
    time_units: str = ""
    mesh: Mesh | None = None
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    cell_sizes: np.ndarray | None = None

    def __post_init__(self) -> None:
        count = len(self.variables)
        if count > 1 and self.shape[:1] != (count,):
            raise InputError(f"{count} variables are named, but the field's shape {self.shape} does not start with it.")
        if not self.axes:
            names = [VARIABLE_AXIS] * (count > 1) + [f"axis{i}" for i in range(len(self.space_shape))]
            object.__setattr__(self, "axes", tuple(names))
        if len(self.units) <= 1:
            object.__setattr__(self, "units", (self.units or ("",)) * count)
        if len(self.units) != count:
            raise InputError(f"{len(self.units)} units are given for {count} variables.")
        if len(self.axes) != len(self.shape):
            raise InputError(f"The axes {self.axes} do not match the field's shape {self.shape}.")
        for axis, size in zip(self.axes, self.shape, strict=True):
            if axis in self.coordinates and self.coordinates[axis].shape != (size,):
                raise InputError(f"Axis '{axis}' has {size} points but {self.coordinates[axis].size} coordinates.")
            if axis in self.labels and len(self.labels[axis]) != size:
                raise InputError(f"Axis '{axis}' has {size} points but {len(self.labels[axis])} labels.")
        for name, values in self.points.items():
            if values.shape != self.space_shape:
                raise InputError(f"The positions '{name}' have shape {values.shape}, not {self.space_shape}.")
        if self.cell_sizes is not None and self.cell_sizes.shape != self.space_shape:
            raise InputError(f"The cells' sizes have shape {self.cell_sizes.shape}, not {self.space_shape}.")

    @property
    def size(self) -> int:
        """n, the number of values in a snapshot."""
        return math.prod(self.shape)

    @property
    def space_shape(self) -> tuple[int, ...]:
        """The shape of one variable."""
        return self.shape[len(self.variables) > 1 :]

    @property
    def space_axes(self) -> tuple[str, ...]:
        """The axes of one variable."""
        return self.axes[len(self.variables) > 1 :]

    @property
    def space_size(self) -> int:
        """The number of points. Flat index i is variable `i // space_size` at point `i % space_size`."""
        return math.prod(self.space_shape)

    def positions(self) -> dict[str, np.ndarray]:
        """Every point's position, flat, by coordinate name. An axis without coordinates counts from 0."""
        if self.points:
            return {name: values.ravel() for name, values in self.points.items()}
        ticks = [
            self.coordinates.get(axis, np.arange(size))
            for axis, size in zip(self.space_axes, self.space_shape, strict=True)
        ]
        return {a: grid.ravel() for a, grid in zip(self.space_axes, np.meshgrid(*ticks, indexing="ij"), strict=True)}

    def write(self, group: h5py.Group) -> None:
        """Store everything but the shape, which the values themselves carry."""
        group.attrs["axes"] = list(self.axes)
        group.attrs["variables"] = list(self.variables)
        if any(self.units):
            group.attrs["units"] = self.units[0] if len(set(self.units)) == 1 else list(self.units)
        if self.dt is not None:
            group.attrs["dt"] = self.dt
        if self.time_units:
            group.attrs["time_units"] = self.time_units
        for folder, arrays in (("coordinates", self.coordinates), ("points", self.points)):
            for name, values in arrays.items():
                if folder not in group:
                    group.create_group(folder, track_order=True)
                group[folder][name] = values
        for axis, names in self.labels.items():
            group[f"labels/{axis}"] = np.array(names, h5py.string_dtype())
        if self.cell_sizes is not None:
            group["cell_sizes"] = self.cell_sizes
        if self.mesh is not None:
            self.mesh.write(group.create_group("mesh"))

    @classmethod
    def read(cls, group: h5py.Group, shape: tuple[int, ...]) -> "Layout":
        """The inverse of `write`. Everything is optional."""
        attrs = group.attrs
        axes = texts(attrs["axes"]) if "axes" in attrs else ()
        if len(axes) == 1 and len(shape) > 1:
            axes = tuple(axes[0].replace(",", " ").split())
        coordinates, points = (
            {name: item[()] for name, item in group.get(folder, {}).items() if item.dtype.kind in "fiu"}
            for folder in ("coordinates", "points")
        )
        if not axes and len(coordinates) == len(shape) == len(set(shape)):
            by_length = {values.size: name for name, values in coordinates.items()}
            axes = tuple(by_length[size] for size in shape) if set(by_length) == set(shape) else ()
        return cls(
            shape=shape,
            axes=axes,
            coordinates=coordinates,
            points=points,
            variables=texts(attrs.get("variables", "field")),
            units=texts(attrs.get("units", "")),
            dt=float(np.asarray(attrs["dt"]).item()) if "dt" in attrs else None,
            time_units=text(attrs.get("time_units", "")),
            mesh=Mesh.read(group["mesh"]) if "mesh" in group else None,
            labels={axis: texts(item[()]) for axis, item in group.get("labels", {}).items()},
            cell_sizes=group["cell_sizes"][()] if "cell_sizes" in group else None,
        )
