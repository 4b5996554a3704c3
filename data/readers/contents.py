"""What every reader returns: arrays that are not read yet, with what their file says about them."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from data.mesh import Mesh
from data.support.errors import InputError
from data.trajectories import States

TIME_NAMES = frozenset(
    {"t", "tt", "ts", "time", "times", "tspan", "tvec", "t_star", "t-coordinate", "timestamp", "timestamps", "date"}
    | {"dates", "datetime", "valid_time", "time_counter", "ocean_time", "xtime"}
)
RUN_NAME = re.compile(
    r"(run|case|member|ens|ensemble|reali[sz]ation|sample|batch|traj|trajectory|trajectories|sim|simulation|seed"
    r"|trial|episode|experiment|scenario)s?([ _]?(id|index|idx|no|number|member))?"
)
STEPS = "steps"
"""As the time axis: the numbered files or data sets are the time steps."""


@dataclass(frozen=True)
class Options:
    """The options by which a user settles how sources are read. `data.sources.open_source` describes each."""

    variable: str | None = None
    time_axis: int | str | None = None
    run_axis: int | str | None = None
    dates: str | None = None


@dataclass(frozen=True, eq=False)
class Lazy:
    """Values that are read only when they are indexed, by a function that can be sent to another process."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], np.ndarray]

    def __getitem__(self, key: Any, /) -> np.ndarray:
        return self.read(key)


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of an array.

    Attributes:
        values: (size,) positions, or times as numbers or `datetime64`.
        time: "marked" where the metadata call this axis time, "assumed" where only a convention does.
        step: The time step, where the file gives it in place of times.
        role: "runs" or "components" where the file shows that the axis is no direction in space.
        origin: Where the values come from, if not from a coordinate of the axis's name.
        labels: The entries' names, as of stations.
    """

    name: str = ""
    values: np.ndarray | None = None
    units: str = ""
    time: Literal["marked", "assumed"] | None = None
    step: float | None = None
    role: Literal["runs", "components"] | None = None
    origin: str = ""
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Array:
    """A variable as its file holds it.

    Attributes:
        values: Gives a NumPy array, unpacked and with NaN for fill values, for one slice on each axis.
        points: Positions that span several axes or share one, by name; each broadcasts to the shape of `values`.
        moment: The one time that the file states for an array of a single step. A date of another calendar is the
            time since that calendar's year 1, so that files which count from different days can be compared.
        spare_times: Times in the file that fit none of its axes, and so may be those of several such arrays.
        aside: If not empty, the reason why it is left out of the field unless it is named, such as "indices".
        left_out: What its reader passed over, each with the reason.
        mesh: Builds the mesh that it lies on.
        cell_sizes: The areas or volumes of its cells, where the file states them. They broadcast as `points` do.
    """

    values: States
    axes: tuple[Axis, ...]
    units: str = ""
    points: dict[str, np.ndarray] = field(default_factory=dict)
    moment: float | np.datetime64 | np.timedelta64 | None = None
    spare_times: np.ndarray | None = None
    aside: str = ""
    left_out: tuple[str, ...] = ()
    mesh: Callable[[], Mesh | None] | None = None
    cell_sizes: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    @property
    def long_axes(self) -> list[int]:
        """The axes with more than one entry. The others carry no meaning."""
        return [i for i, size in enumerate(self.shape) if size > 1]

    def is_placed(self, axis: int) -> bool:
        """Whether the file gives positions along an axis."""
        along = self.axes[axis]
        return (along.values is not None and not along.time) or any(p.shape[axis] > 1 for p in self.points.values())


@dataclass(frozen=True, eq=False)
class Contents:
    """The arrays of one source.

    Attributes:
        name: What to call its trajectory.
        source: What to call it in messages.
        one_state: Whether the arrays are the variables of one simulation, so that by default all of them are taken.
        parameters: What the file states of its run, such as `Re`.
    """

    name: str
    source: str
    arrays: dict[str, Array]
    one_state: bool = False
    parameters: dict[str, float] = field(default_factory=dict)


def whole(values: States) -> np.ndarray:
    """All of an array's values."""
    return np.asarray(values[(slice(None),) * len(values.shape)])


def some(items: Iterable[str], most: int = 30) -> str:
    """A list for a message, cut short if it is long."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed_file(index: Path, name: str) -> Path:
    """The file that an index names. It must lie in the index's folder or below, so that an index reads nothing else."""
    folder = Path(os.path.normpath(index.absolute().parent))
    path = Path(os.path.normpath(folder / name.strip().replace("\\", "/")))
    if not path.is_relative_to(folder):
        raise InputError(
            f"{index} refers to another file outside its own folder, {name}, and such links are not followed. "
            "Keep the files beside the index or below it, or give the files themselves."
        )
    if not path.is_file():
        raise InputError(f"{index} lists {path}, which does not exist. Copy the files along with the list.")
    return path


def flag(name: str) -> str:
    """An option in both of its spellings, for a message."""
    return f"--{name} (--data.{name.replace('-', '_')} in train)"


@contextmanager
def reading(path: str | Path, kind: str) -> Iterator[None]:
    """Name the file in whatever a format's library raises: on damaged input they raise nearly every type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied.") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"{path} does not read as {kind} ({cause}). If the program that wrote it opens it, its layout is not one "
            "that is read: export it in another way. If not, it is truncated: copy it again."
        ) from error
