"""A finished run's data and test conditions, from its `config.yaml`. No class that the file names is imported."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from data.sources import open_source
from data.splits import Splits, load_splits, overlap_notes, system_of
from data.support.cache import cache_folder
from data.support.errors import InputError, hushed, log
from data.systems import SYSTEMS
from data.trajectories import Dataset, is_native
from estimators.evaluation import Conditions
from estimators.runs.kept import data_settings


@dataclass(frozen=True)
class SavedRun:
    """A run's folder."""

    folder: Path

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The `data` section; empty for an estimator that was copied without its configuration."""
        return data_settings(self.folder, aloud=True)

    @cached_property
    def splits(self) -> Splits:
        """The data as training split them."""
        if "train" not in self.settings:
            raise InputError(f"{self.folder} has no config.yaml that names its test data. Give --data.")
        keys = ("validation", "test", "parameters", "variable", "time_axis", "run_axis", "dates", "dt", "resample")
        return load_splits(self.settings["train"], **{key: self.settings.get(key) for key in keys})

    @property
    def conditions(self) -> Conditions:
        """Those of the run's own test."""
        given = self.settings.get
        return Conditions.of_run(system_of(given("train") or []), given("starts"), given("noise") or 0.0)

    def other_data(
        self, sources: Sequence[str], variable: str | None, time_axis: str | None, run_axis: str | None = None
    ) -> Dataset:
        """Foreign files are read as the run's were, unless told otherwise."""
        own = {} if all(source in SYSTEMS or is_native(Path(source)) for source in sources) else self.settings
        given = {"variable": variable, "time_axis": time_axis, "run_axis": run_axis, "dates": None, "resample": None}
        reading: dict[str, Any] = {key: own.get(key) if value is None else value for key, value in given.items()}
        return open_source(sources, split="test", **reading)

    def overlap_with(self, test: Dataset) -> list[str]:
        """Where other data repeat those that the run was trained or tuned on, if these are still at hand."""
        system = system_of(self.settings.get("train") or [])
        try:
            if system and not any(cache_folder().glob(f"{system}*")):  # making them again could take hours
                raise InputError("they are not in the cache")
            with hushed(least=logging.ERROR):
                parts = {"training": self.splits.train, "validation": self.splits.validation}
            notes = overlap_notes(parts | {"test": test}, only="test")
        except InputError:
            log.info("The run's training data are not at hand, so these data were not searched for repeats of them.")
            return []
        for note in notes:
            log.warning(note)
        return notes
