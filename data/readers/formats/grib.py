"""GRIB 1 and 2, through cfgrib. The values stay on disk."""

import warnings
from pathlib import Path

from data.readers.contents import Array, reading
from data.readers.conventions import labelled
from data.support.errors import require


def read(path: Path) -> dict[str, Array]:
    """The file's variables. One that comes on several kinds of level is named `variable@level` after the first."""
    for module in ("xarray", "cfgrib"):
        library = require(module, "formats", f"Reading {path}")
    # cfgrib's index is a pickle beside the file, so it must be neither read nor written.
    options = {"indexpath": "", "errors": "raise"}
    found: dict[str, Array] = {}
    with reading(path, "GRIB"), warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            datasets = [library.open_dataset(str(path.resolve()), backend_kwargs=options, **labelled.OPEN_OPTIONS)]
        except library.DatasetBuildError:  # the messages do not fit one grid of times and levels
            datasets = library.open_datasets(str(path.resolve()), backend_kwargs=options, **labelled.OPEN_OPTIONS)
        for dataset in datasets:
            for name, array in labelled.arrays(labelled.of_xarray(dataset, path, "GRIB"), str(path)).items():
                found[f"{name}@{dataset[name].attrs['GRIB_typeOfLevel']}" if name in found else name] = array
    return found
