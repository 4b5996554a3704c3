"""An estimator as an FMU: FMI 2.0 co-simulation round the exported C, checked with FMPy before it is written."""

import re
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from data.support.atomic import atomic
from data.support.errors import InputError, log, require
from data.time.lengths import seconds_in
from estimators.exports import c_source, compilers
from estimators.exports.check import disagreement
from estimators.exports.contents import Contents
from estimators.exports.fmu_description import model_description, period, variables


def export_fmu(
    contents: Contents, path: Path, check: bool = True, platforms: Sequence[str] = (), prefix: str | None = None
) -> str:
    """Write the FMU, with a binary for this machine and for each of `platforms`, and return a summary for the user.

    The model's identifier is `prefix`, or else comes from the file's name.
    """
    repeated = np.flatnonzero(np.bincount(contents.points) > 1)
    if repeated.size:
        raise InputError(f"--points gives the index {repeated[0]} twice, but an FMU names its outputs by it. Drop one.")
    _fmpy()
    identifier, verdict = _identifier(path.stem) if prefix is None else c_source.checked_prefix(prefix), "Not checked."
    sources, guid = _sources(contents, identifier)
    members = {"modelDescription.xml": model_description(contents, identifier, guid)}
    members |= {f"sources/{name}": text.encode() for name, text in sources.items()}
    binaries = _binaries(sources, identifier, platforms, check)
    members |= {_member(target, identifier): binary for target, binary in binaries.items()}
    if (units := contents.estimator.layout.time_units) and seconds_in(units) is None:
        log.warning("The data's unit of time, '%s', is not a known one. The FMU takes it for seconds.", units)
    if not binaries:
        log.warning("No C compiler was found, so the FMU holds only its sources. A tool must compile them.")
    with atomic(path) as draft:
        with zipfile.ZipFile(draft, "w") as archive:
            for name, data in members.items():
                entry = zipfile.ZipInfo(name)  # undated, so that the same export gives the same file
                entry.external_attr = (0o100755 if name.startswith("binaries") else 0o100644) << 16
                archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
        if check:
            if findings := _fmpy("validation").validate_fmu(str(draft)):
                raise InputError(f"FMPy finds fault with the FMU, so nothing was written: {' '.join(findings[:5])}")
            difference = disagreement(contents, partial(run, draft))
            verdict = f"FMPy finds it valid, and it agrees with Python to {difference:.1g}."
    held = f"its sources and binaries for {', '.join(binaries)}" if binaries else "its sources"
    size = path.stat().st_size / 1024
    return f"Wrote {path}: {size:,.0f} KB, with {held}. Its time step is {period(contents):g} s. {verdict}"


def run(path: Path, rows: np.ndarray) -> np.ndarray:
    """A row of outputs for each row of inputs, as FMPy gets them from the start."""
    with _instance(path) as (model, instance):
        kinds = {v.valueReference: v.type for v in model.modelVariables if v.causality == "output"}
        references = {kind: [own for own in kinds if kinds[own] == kind] for kind in ("Real", "Boolean")}
        step, results = float(model.defaultExperiment.stepSize), np.empty((len(rows), max(kinds) + 1))
        for k, row in enumerate(rows):
            instance.setReal(range(len(row)), row.tolist())
            instance.doStep(k * step, step)
            results[k, references["Real"]] = instance.getReal(references["Real"])
            results[k, references["Boolean"]] = instance.getBoolean(references["Boolean"])
        return results[:, rows.shape[1] :]


@contextmanager
def _instance(path: Path) -> Iterator[tuple[Any, Any]]:
    """The FMU's description, and an instance that is ready for its first step."""
    fmpy = _fmpy()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        model = fmpy.read_model_description(fmpy.extract(str(path), scratch), validate=False)
        # FMPy itself would look for an ARM binary in x86's folder.
        library = Path(scratch, _member(compilers.host_platform(), model.coSimulation.modelIdentifier))
        instance = fmpy.instantiate_fmu(scratch, model, library_path=str(library))
        try:
            instance.setupExperiment()
            instance.enterInitializationMode()
            instance.exitInitializationMode()
            yield model, instance
        finally:
            instance.freeInstance()


def _sources(contents: Contents, identifier: str) -> tuple[dict[str, str], str]:
    """The C files, and the GUID that tells this FMU and its states from any other."""
    files, scalars = c_source.generate(contents).files, variables(contents)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr((files, period(contents))))}}}"
    interface = c_source.render(
        "fmu.c",
        identifier=identifier,
        functions=re.findall(r"^\w+ roe_(\w+)\(", files["roe.h"], re.MULTILINE),
        guid=guid,
        period=period(contents),
        starts=np.array([scalar.start for scalar in scalars if scalar.start is not None]),
        flags=[reference for reference, scalar in enumerate(scalars) if scalar.kind == "Boolean"],
    )
    return {"roe.h": files["roe.h"], "roe.c": files["roe.c"], "fmu.c": interface}, guid


def _binaries(sources: dict[str, str], identifier: str, platforms: Sequence[str], check: bool) -> dict[str, bytes]:
    """The binaries by platform. What `CC` builds is filed by its own header, since that may be a cross compiler."""
    headers = Path(str(_fmpy().__file__)).with_name("c-code")  # the standard's, which an FMU must not carry itself
    files, host = sources | {"binary.c": c_source.render("binary.c")}, compilers.host_platform()

    def built(compiler: list[str], target: str) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch:
            library = Path(scratch, identifier + compilers.library_suffix(target))
            compilers.build_library(
                files, ["-O2", "-fvisibility=hidden", f"-I{headers}", "binary.c"], library, compiler
            )
            binary = library.read_bytes()
            return {compilers.platform_of(binary): binary}

    binaries = built([], host) if check or compilers.own_compiler() else {}
    for target in [host] * check + list(platforms):
        if target not in binaries:
            binaries |= built(compilers.compiler_for(target), target)
    return binaries


def _member(target: str, identifier: str) -> str:
    return f"binaries/{target}/{identifier}{compilers.library_suffix(target)}"


def _identifier(stem: str) -> str:
    """The standard wants the model's name to be a name in C."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[:64]
    return name if name[:1].isalpha() else f"roe_{name}".rstrip("_")


def _fmpy(module: str = "") -> ModuleType:
    return require(f"fmpy.{module}".rstrip("."), "fmu", "Exporting an FMU")
