"""From whatever a user has to a `Dataset`: files of any supported format, built-in systems, or objects in memory."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

from data import trajectories
from data.readers import discovery, opening
from data.readers.assembly.joining import join, with_parameters
from data.readers.assembly.runs import assemble
from data.readers.assembly.survey import announce
from data.readers.assembly.timing import on_even_steps
from data.readers.contents import Contents, Options, flag
from data.readers.formats import memory
from data.readers.parts import only_variables
from data.support.errors import InputError, log
from data.systems import SYSTEMS, Split, system
from data.tables.times import ORDERS
from data.trajectories import Dataset


def open_source(
    sources: Sequence[str | Path],
    *,
    variable: str | None = None,
    time_axis: int | str | None = None,
    parameters: Mapping[str, Sequence[float]] | None = None,
    split: Split = "train",
    dt: float | None = None,
    run_axis: int | str | None = None,
    dates: str | None = None,
    resample: float | None = None,
) -> Dataset:
    """Open sources as the trajectories of one data set, and log what was found. Large files stay on disk.

    Args:
        sources: Files, folders, globs, or names of built-in systems. Files of one time step each form series.
        variable: `NAME[,NAME]`. A vector's name stands for all its components.
        time_axis: By number or name, where the metadata do not settle it. Native files always have time first.
            "steps" says that numbered files or data sets hold one step each.
        parameters: By name, one value for each trajectory.
        split: Which trajectories of a built-in system. Files are always taken whole.
        dt: The length of the stored steps, where the sources give none or a wrong one.
        run_axis: By number or name, an axis along which separate runs are stacked; "none" if there is none.
        dates: The order in dates such as 01/02/2024: "dmy", "mdy" or "ymd".
        resample: The time step to interpolate to. By default, uneven steps are brought to one near their mean.
    """
    options = asdict(Options(variable, time_axis, run_axis, dates))
    return as_dataset(sources, parameters=parameters, split=split, dt=dt, resample=resample, **options)


def as_dataset(
    obj: Any,
    *,
    variable: str | None = None,
    time_axis: int | str | None = None,
    parameters: Mapping[str, Sequence[float]] | None = None,
    split: Split = "train",
    dt: float | None = None,
    run_axis: int | str | None = None,
    dates: str | None = None,
    resample: float | None = None,
) -> Dataset:
    """A data set from a `Dataset`, an array (time, *field_shape), an xarray object, a path, or a list of these.

    The options are those of `open_source`. Arrays are not copied.
    """
    for name, step in (("dt", dt), ("resample", resample)):
        if step is not None and not (math.isfinite(step) and step > 0):
            raise InputError(f"{flag(name)} must be a positive number, not {step}.")
    if dates not in (None, *ORDERS):
        raise InputError(f"{flag('dates')} must be one of {', '.join(ORDERS)}, not {dates!r}.")
    options = Options(variable, time_axis, run_axis, dates)
    items = list(obj) if isinstance(obj, list | tuple) else [obj]
    if not items:
        raise InputError("No data are given. Name at least one source.")
    parts: list[Dataset] = []
    for opened in _open(items, split, options):
        if isinstance(opened, Dataset):
            parts.append(only_variables(opened, variable) if variable else opened)
        else:
            parts += assemble(opened, options)
    dataset = join(on_even_steps(with_parameters(parts, parameters or {}), dt, resample))
    if not all(isinstance(item, Dataset) for item in items):
        announce(dataset)
    return dataset


def is_system(source: object) -> bool:
    """Whether a source names a built-in system. A folder of the same name is reached as `./name`, or as a `Path`."""
    if isinstance(source, Path):
        return str(source) in SYSTEMS and not source.exists()
    return isinstance(source, str) and source in SYSTEMS


def _open(items: Sequence[Any], split: Split, options: Options) -> Iterator[Dataset | Contents]:
    files: list[Path] = []
    for i, item in enumerate(items):
        if isinstance(item, str | os.PathLike) and not is_system(item):
            files += discovery.expand(os.fspath(item))
            continue
        yield from _open_files(files, options)
        files = []
        if isinstance(item, Dataset):
            yield item
        elif is_system(item):
            if Path(item).exists():
                log.warning(f"'{item}' is the built-in system. Write ./{item} for the folder or file of that name.")
            yield system(str(item)).dataset(split)
        else:
            yield memory.read(item, str(i), "the array" + f" at index {i}" * (len(items) > 1))
    yield from _open_files(files, options)


def _open_files(files: Sequence[Path], options: Options) -> Iterator[Dataset | Contents]:
    if len({file.resolve() for file in files}) < len(files):
        log.warning("A file is given more than once among the sources.")
    # Neighbours of one format go to its reader together, since a shell hands over a series file by file.
    for kind, group in groupby(discovery.without_listed(files), key=_kind):
        paths = list(group)
        yield from map(trajectories.read, paths) if kind == "native" else opening.read(kind, paths, options)


def _kind(path: Path) -> str:
    kind = discovery.format_of(path)
    return "native" if kind == "HDF5" and trajectories.is_native(path) else kind
