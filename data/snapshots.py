"""The snapshot matrix, read in blocks of time or of columns so that it never has to fit in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from data.readers.views import Part
from data.support.cache import cache_folder
from data.support.errors import InputError
from data.support.hdf5 import open_hdf5
from data.trajectories import Dataset, StoredStates, Trajectory

IN_MEMORY_BYTES = 2**28


def valid_points(dataset: Dataset) -> np.ndarray:
    """Which of the n values were measured at some time. The rest are masked. Reading stops once all have been seen."""
    valid = ~np.isnan(np.asarray(dataset.trajectories[0].states[0:1], dtype=float).ravel())
    blocks = (block for run in dataset.trajectories for _, block in run.blocks())
    while not valid.all() and (block := next(blocks, None)) is not None:
        valid |= ~np.isnan(block).reshape(len(block), -1).all(0)
    if not valid.any():
        raise nothing_measured(dataset)
    return valid


def nothing_measured(dataset: Dataset) -> InputError:
    """The refusal of data that are all gaps, or nearly so."""
    return InputError(
        f"{dataset.source}: too little was measured: the states are NaN in all or most of every snapshot. Check the "
        "variable, or choose a stretch of time in which the field was measured."
    )


def checked_blocks(
    dataset: Dataset, run: Trajectory, valid: np.ndarray, unused: np.ndarray | None = None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks of time as new float64 arrays (steps, n), with zeros at masked points and NaN at gaps.

    Infinite values are refused. A masked point may have values here, as a station that opened after the training data
    ended. They are dropped, and the point is set to True in `unused` (n,).
    """
    masked = np.flatnonzero(~valid)
    for span, block in run.blocks():
        values = block.reshape(len(block), -1).astype(float)
        if (infinite := np.isinf(values)).any():
            step, point = np.unravel_index(infinite.argmax(), infinite.shape)
            place = tuple(int(i) for i in np.unravel_index(point, dataset.layout.shape))
            raise InputError(
                f"{dataset.source}: the states are not finite: trajectory '{run.name}' has {values[step, point]} at "
                f"step {span.start + step}, point {place}. Correct it, or make it NaN if it was not measured."
            )
        if unused is not None:
            unused[masked] |= ~np.isnan(values[:, masked]).all(0)
        values[:, masked] = 0
        yield span, values


@dataclass(frozen=True)
class _RawRows:
    """Rows that lie one after another in a file. Plain reads keep them out of the process's resident memory."""

    path: Path
    offset: int
    shape: tuple[int, int]
    dtype: np.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        rows, columns = (range(size)[part] for size, part in zip(self.shape, key, strict=True))
        block = np.empty((len(rows), len(columns)), self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for target, row in zip(block.view(np.uint8), rows, strict=True):
                file.seek(self.offset + (row * self.shape[1] + columns.start) * self.dtype.itemsize)
                if file.readinto(target.data) != target.size:
                    raise InputError(f"{self.path} is truncated. Copy or make it again.")
        return block


@dataclass(frozen=True)
class Columns:
    """X, the snapshots 0..K-1 of every trajectory as rows, with access by column."""

    parts: tuple[np.ndarray | _RawRows, ...]

    @property
    def rows(self) -> int:
        """N, the number of snapshots in X."""
        return sum(part.shape[0] - 1 for part in self.parts)

    def __getitem__(self, columns: slice) -> np.ndarray:
        return np.concatenate([part[:-1, columns] for part in self.parts], dtype=float)


@contextmanager
def by_columns(dataset: Dataset, shared: bool = False) -> Iterator[Columns]:
    """Column access to a dataset. Large compressed or foreign data are first copied, plainly, to the cache folder.

    With `shared`, nothing is held in memory, so that the result is cheap to send to other processes.
    """
    runs, size = dataset.trajectories, dataset.layout.size
    if not shared and sum(len(run) * size * run.states.dtype.itemsize for run in runs) <= IN_MEMORY_BYTES:
        yield Columns(tuple(np.asarray(run.states[:]).reshape(len(run), size) for run in runs))
        return
    with ExitStack() as stack:
        yield Columns(tuple(_in_place(run, size) or _copied(run, size, stack) for run in runs))


def _in_place(run: Trajectory, size: int) -> _RawRows | None:
    states, first = run.states, 0
    while isinstance(states, Part) and states.variables is None:
        first += states.start
        states = states.states
    if not isinstance(states, StoredStates):
        return None
    with open_hdf5(states.path, checked=True) as file:
        offset = file[states.key].id.get_offset()  # None unless the values are stored contiguously
    if offset is None:
        return None
    return _RawRows(states.path, offset + first * size * states.dtype.itemsize, (len(run), size), states.dtype)


def _copied(run: Trajectory, size: int, stack: ExitStack) -> _RawRows:
    cache_folder().mkdir(parents=True, exist_ok=True)
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="scratch-", dir=cache_folder()))) / "rows"
    dtype = np.result_type(run.states.dtype, np.float32)
    with path.open("wb") as file:
        for _, block in run.blocks():
            file.write(np.ascontiguousarray(block, dtype).data)
    return _RawRows(path, 0, (len(run), size), dtype)
