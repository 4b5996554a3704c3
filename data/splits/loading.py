"""Training, validation and test data: given, made by a built-in system, or held out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from data.readers.parts import window
from data.sources import open_source
from data.splits.conforming import check_controls, conformed, with_columns_of
from data.splits.overlap import overlap_notes
from data.support.errors import InputError, log
from data.systems import SYSTEMS, Split
from data.trajectories import Dataset

HELD_OUT = 0.2
MANY = 6  # with fewer trajectories, one that is held out takes too much of the parameter range with it
FEWEST_STEPS = 10

Source = str | Sequence[str] | Dataset


@dataclass(frozen=True)
class Splits:
    """Three sets of snapshots, in one layout.

    Attributes:
        system: The built-in system that they come from, if any.
        notes: Where they overlap. Whatever shows their scores must show these too.
    """

    train: Dataset
    validation: Dataset
    test: Dataset
    system: str | None = None
    notes: tuple[str, ...] = ()


def load_splits(
    train: Source,
    validation: Source | None = None,
    test: Source | None = None,
    parameters: Mapping[str, Sequence[float]] | None = None,
    **reading: Any,
) -> Splits:
    """Open the sources, and hold out of `train` what is not given. `reading` goes to `open_source`."""
    system = system_of(train)
    training = _opened(train, parameters=parameters, **reading)
    if max(map(len, training.trajectories)) == 1:
        raise InputError(
            f"{training.source}: every run is a single snapshot, but training needs snapshots that follow each other "
            "in time. Give all the files of a run together, with --data.time_axis steps if each is one step."
        )
    parts: dict[str, Dataset] = {}
    wanted: list[tuple[Split, Source | None]] = [("test", test or system), ("validation", validation or system)]
    for split, source in wanted:
        if source is None:
            training, parts[split] = hold_out(training, split)
        else:
            parts[split] = conformed(_opened(source, split=split, **reading), training.layout)
            check_controls(parts[split], training.control_count)
            parts[split] = with_columns_of(parts[split], training)
    splits = Splits(training, parts["validation"], parts["test"], system)
    _check_length(splits.train, FEWEST_STEPS, "training")
    _check_length(splits.validation, 2, "validation")
    _check_length(splits.test, 1, "testing")
    # A system's own splits are apart by construction, and so are stretches of a single trajectory.
    if test is None and validation is None and (system or len(training.trajectories) == 1):
        return splits
    notes = overlap_notes({"training": splits.train, "validation": splits.validation, "test": splits.test})
    for note in notes:
        log.warning(note)
    return replace(splits, notes=tuple(notes))


def system_of(source: Source) -> str | None:
    """The built-in system that a source names, if it names nothing else."""
    names = _listed(source)
    return names[0] if len(names) == 1 and names[0] in SYSTEMS else None


def hold_out(dataset: Dataset, purpose: str) -> tuple[Dataset, Dataset]:
    """Split off whole trajectories from inside the parameter range, or a later block of time where there are few."""
    runs = dataset.trajectories
    if len(runs) >= MANY:
        ordered = sorted(runs, key=lambda run: [run.parameters[key] for key in sorted(run.parameters)])
        count = max(1, int(HELD_OUT * len(runs)))
        held = [ordered[(i + 1) * len(runs) // (count + 1)] for i in range(count)]
        kept = [run for run in runs if run not in held]
        which = "trajectories " + ", ".join(run.name for run in held)
    else:
        cuts = [round((1 - HELD_OUT) * len(run)) for run in runs]
        if sum(cuts) - len(runs) < FEWEST_STEPS or all(len(r) - cut < 2 for r, cut in zip(runs, cuts, strict=True)):
            raise InputError(
                f"{dataset.source} is too short to train on: {purpose} data cannot be held out of the "
                f"{sum(map(len, runs))} snapshots that are left. Give at least 20, and preferably hundreds."
            )
        kept = [window(run, range(cut)) for run, cut in zip(runs, cuts, strict=True)]
        held = [window(run, range(cut, len(run))) for run, cut in zip(runs, cuts, strict=True) if cut < len(run)]
        which = ", ".join(f"steps {c} to {len(run) - 1} of {run.name}" for run, c in zip(runs, cuts, strict=True))
    log.info("Held out as %s data: %s.", purpose, which)
    return dataset.with_trajectories(*kept), replace(
        dataset, trajectories=tuple(held), source=f"{dataset.source}, {which}"
    )


def _check_length(dataset: Dataset, fewest: int, purpose: str) -> None:
    steps = sum(len(run) - 1 for run in dataset.trajectories)
    if steps < fewest:
        raise InputError(f"{dataset.source} is too short: {purpose} needs {fewest} time steps, and has {steps}.")


def _opened(source: Source, **reading: Any) -> Dataset:
    return source if isinstance(source, Dataset) else open_source(_listed(source), **reading)


def _listed(source: Source) -> list[str]:
    if isinstance(source, Dataset):
        return []
    return [source] if isinstance(source, str) else list(source)
