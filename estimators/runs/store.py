"""`estimator.h5`: all that estimation needs, as arrays and text. Opening it runs nothing that it holds."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import h5py

from data.support.errors import InputError
from data.support.hdf5 import create_stored, open_stored, texts
from estimators.base import Companions, Estimator, Setup
from estimators.ensemble.estimator import EnsembleEstimator
from estimators.monitor.staged import StagedEstimator
from estimators.program.graph import Program
from estimators.program.runner import ProgramEstimator
from estimators.runs.files import CHECKPOINTS, ESTIMATOR
from estimators.runs.records import Reader, Writer
from estimators.runs.version_1 import reading as version_1

FORMAT = "roe-estimator"
VERSION = 3


def load(run: str | Path, name: str | None = None) -> Estimator:
    """An estimator from a run's folder or its `estimator.h5`: the learned one, or another by `name`, as "kf-roe"."""
    return next(iter(load_all(run, [name]).values()))


def names_in(path: Path) -> tuple[str, ...]:
    """The names of the estimators in this `estimator.h5`; none if it is damaged."""
    with suppress(InputError), open_stored(path, FORMAT, VERSION) as file:
        return texts(file["names"][()])
    return ()


def load_all(run: str | Path, names: list[str | None] | None = None) -> dict[str, Estimator]:
    """The run's estimators by name, the learned one first."""
    path = Path(run) / ESTIMATOR if Path(run).is_dir() else Path(run)
    if not path.exists():
        unfinished = (path.parent / CHECKPOINTS).is_dir()
        advice = f"Finish the run: roe train --out {run} --ckpt_path last" if unfinished else "Give a run's folder."
        raise InputError(f"{path}: no such file. {advice}")
    with open_stored(path, FORMAT, VERSION) as file:
        stored, reader, old = texts(file["names"][()]), Reader(), file.attrs["version"] == 1
        setup, found = version_1.read_setup(file) if old else reader.read(file["setup"]), dict[str, Estimator]()
        for name in stored if names is None else [stored[0] if name is None else name for name in names]:
            if name not in stored:
                raise InputError(f"{path} holds no estimator '{name}'. Choose from: {', '.join(stored)}.")
            group = file["estimators"][name]
            companions = version_1.read_companions(file, group, setup) if old else reader.read(group["companions"])
            own = reader.read(group["setup"]) if "setup" in group else setup
            found[name] = _read_step(reader, group, own, companions)
        return found


def save(path: Path, estimators: Mapping[str, Estimator], outdates: Sequence[Path] = ()) -> None:
    """Store estimators that share one setup. The first is what `load` gives by default.

    The files that this one `outdates` are removed once it is written, just before it takes its name.
    """
    with create_stored(path, FORMAT, VERSION) as file:
        writer = Writer()
        writer.write(file, "names", tuple(estimators))
        writer.write(file, "setup", shared := next(iter(estimators.values())).setup)
        for name, estimator in estimators.items():
            group = file.create_group(f"estimators/{name}")
            if estimator.setup is not shared:
                writer.write(group, "setup", estimator.setup)
            _write_step(writer, group, estimator)
            writer.write(group, "companions", estimator.companions)
        file.flush()
        for other in outdates:
            other.unlink(missing_ok=True)


def _read_step(reader: Reader, group: h5py.Group, setup: Setup, companions: Companions | None = None) -> Estimator:
    if "stages" in group:
        inner = _read_step(reader, group["inner"], reader.read(group["inner/setup"]))
        return StagedEstimator(setup, inner, reader.read(group["stages"]), companions)
    if "ensemble" in group:
        return EnsembleEstimator(setup, reader.read(group["ensemble"]), companions)
    return ProgramEstimator(setup, Program.read(group["program"]), companions)


def _write_step(writer: Writer, group: h5py.Group, estimator: Estimator) -> None:
    step = {EnsembleEstimator: "ensemble", StagedEstimator: "stages"}.get(type(estimator), "program")
    writer.write(group, step, getattr(estimator, step))
    if isinstance(estimator, StagedEstimator):
        writer.write(inner := group.create_group("inner"), "setup", estimator.inner.setup)
        _write_step(writer, inner, estimator.inner)
