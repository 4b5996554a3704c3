"""Turn files of any supported format, or a built-in system, into one native trajectory file."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from data.support.errors import InputError, log

_TABLES = {
    "readings": "recorded sensor readings",
    "controls": "control inputs",
    "outputs": "quantities that were recorded beside the field, such as lift",
}


def parser() -> argparse.ArgumentParser:
    """The command's arguments."""
    result = argparse.ArgumentParser(prog="roe prepare", description=__doc__)
    add = result.add_argument
    add(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a file, folder or glob (HDF5, NumPy, MATLAB, NetCDF, GRIB, Zarr, VTK, XDMF, Exodus, OpenFOAM, "
        "Tecplot, Modelica, CSV and other tables), or a built-in system such as burgers or cylinder; several sources "
        "are several trajectories",
    )
    add("--out", required=True, type=Path, metavar="FILE.h5", help="the native file to write")
    add("--variable", metavar="NAME[,NAME]", help="what makes the state; a vector's name stands for its components")
    add(
        "--time-axis",
        metavar="N",
        help="the time axis, by number from 0 or by name, where the file does not say; 'steps' if numbered files or "
        "data sets hold one step each",
    )
    add("--run-axis", metavar="N", help="an axis along which separate runs are stacked, by number or name; or 'none'")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year in dates such as 01/02/2024")
    add(
        "--split",
        choices=("train", "validation", "test"),
        help="of a built-in system, that set of trajectories (default: train); of files, the earlier 80%% of each "
        "trajectory, or the later 20%% (default: everything)",
    )
    add(
        "--parameter",
        action="append",
        default=[],
        type=_parameter,
        metavar="NAME=V1,V2,...",
        help="a parameter's value for each trajectory; may be repeated",
    )
    add("--dt", type=float, help="the length of the stored steps, where the sources give none or a wrong one")
    add(
        "--resample",
        type=float,
        metavar="DT",
        help="interpolate to this time step, in the data's unit of time or in seconds for dates "
        "(default: uneven steps are brought to one near their mean)",
    )
    for name, what in _TABLES.items():
        add(f"--{name}", nargs="+", action="extend", default=[], metavar="TABLE", help=f"{what}, a table a trajectory")
    return result


def main(arguments: Sequence[str]) -> None:
    """Write the native file."""
    options = parser().parse_args(arguments)
    # Imported here so that --help answers at once.
    from data import sources, trajectories
    from data.readers import discovery, opening, parts
    from data.readers.assembly import recorded, survey

    files = [source for source in options.sources if not sources.is_system(source)]
    inputs = [path for source in files for path in discovery.expand(source)]
    inputs += [path for index in inputs for path in opening.listed_by(index)] if options.out.exists() else []
    tables = {kind: paths for kind in _TABLES if (paths := getattr(options, kind))}
    _check_out(options.out, [*inputs, *(Path(path) for paths in tables.values() for path in paths)])
    if options.split and 0 < len(files) < len(options.sources):
        raise InputError("--split means one thing for a built-in system and another for files. Prepare them apart.")
    if len(dict(options.parameter)) < len(options.parameter):
        raise InputError("--parameter names one parameter twice. Give all its values at once, as NAME=V1,V2.")
    dataset = sources.open_source(
        options.sources,
        variable=options.variable,
        time_axis=options.time_axis,
        parameters=dict(options.parameter),
        split=options.split or "train",
        dt=options.dt,
        run_axis=options.run_axis,
        dates=options.dates,
        resample=options.resample,
    )
    for kind, paths in tables.items():
        dataset = recorded.attach(dataset, kind, paths, options.dates)
    if options.split and files:
        dataset = parts.split_in_time(dataset, options.split)
    trajectories.write(options.out, dataset, survey.checked_blocks(dataset))
    log.info(f"Wrote {options.out}.")


def _parameter(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        if name.strip():
            return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not NAME=V1,V2,... with a number for each trajectory")


def _check_out(out: Path, inputs: Sequence[Path]) -> None:
    from estimators.runs.kept import check_target

    if out.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file, such as {out / 'data.h5'}.")
    check_target("--out", out, inputs=inputs)
    if out.suffix.lower() not in (".h5", ".hdf5", ".hdf"):
        raise InputError(f"--out {out}: the native file is HDF5, so end its name with .h5.")
