"""The files that belong to a run: where its data are now, and the guard that keeps commands from writing over them."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from data.support.errors import log
from data.support.targets import check_writable, refuse_overwriting
from estimators.runs import files

DATA_KEYS = ("train", "validation", "test", "sensors", "forbidden", "outputs", "weights")  # those that may name files


def check_target(option: str, target: Path, run: Path | None = None, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse a file or folder to write that cannot be made, or that would replace what must be kept.

    That is any run's own files, the data that `run` was trained and tested on, and the command's `inputs`.
    """
    holders = [folder for folder in Path(os.path.realpath(target)).parents if _is_run(folder)]
    own = [folder / name for folder in holders for name in files.ALL]
    kept: dict[str, list[Any]] = {"a file that this command uses": list(inputs), "a run's own file": own}
    if run is not None:
        own += [run / name for name in files.ALL] if not run.is_file() else [run]
    if target.exists():
        folders = holders if run is None else [*holders, run if run.is_dir() else run.parent]
        named = [path for folder in folders for path in _paths_in(data_settings(folder))]
        found = [match for path in named for match in _matches(path)]
        # In a folder of data, only what was there before the run can be its data: results may be kept beside them.
        made = max((path.stat().st_mtime for folder in folders for path in folder.glob(files.CONFIG)), default=0)
        kept["the run's data"] = [path for path in found if not Path(path).is_dir() or target.stat().st_mtime <= made]
    refuse_overwriting(option, target, kept)
    check_writable(option, target / "file" if target.is_dir() else target)


def data_settings(folder: Path, aloud: bool = False) -> dict[str, Any]:
    """The `data` section of a run's configuration, if it has one, with the paths of data that have moved with it."""
    import configs

    path = folder / files.CONFIG
    section = configs.read(str(path)).get("data") if path.is_file() else None
    if not isinstance(section, dict):
        return {}
    sources = {key: section.get(key) for key in ("train", "validation", "test")}
    moved = _moved([path for path in _paths_in(sources) if not _matches(path)], folder)
    for old, new in moved.items() if aloud else ():
        log.info(f"{old} is no longer there, and is taken to have moved with the run, to {new}.")

    def now(value: Any) -> Any:
        return list(map(now, value)) if isinstance(value, list) else moved.get(value, value)

    return section | {key: now(value) for key, value in sources.items() if moved and value}


def _moved(lost: list[str], folder: Path) -> dict[str, str]:
    """Where the `lost` paths are, if a folder above them all has become the run's folder or one above it."""
    paths, here = [Path(os.path.normpath(path)) for path in lost], folder.resolve()
    roots = [root for root in paths[0].parents if all(path.is_relative_to(root) for path in paths)] if paths else []
    for old in reversed(roots):  # the more of a path agrees, the surer the match
        for new in (here, *here.parents):
            found = [str(new / path.relative_to(old)) for path in paths]
            if all(map(_matches, found)):
                return dict(zip(lost, found, strict=True))
    return {}


def _paths_in(section: dict[str, Any]) -> list[str]:
    values = [section.get(key) for key in DATA_KEYS]
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [item for item in items if isinstance(item, str) and Path(item).is_absolute()]


def _matches(path: str) -> list[str]:
    return [path] if os.path.exists(path) else glob.glob(path, recursive=True)  # noqa: PTH110, PTH207


def _is_run(folder: Path) -> bool:
    unfinished = all((folder / name).exists() for name in (files.CONFIG, files.CHECKPOINTS))
    return unfinished or (folder / files.ESTIMATOR).is_file()
