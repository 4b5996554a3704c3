"""Parts of a data set that is already arranged: some of its variables, or a stretch of its time."""

from dataclasses import replace

from data.readers.assembly.choice import matching, split_names
from data.readers.contents import flag
from data.readers.views import Part
from data.support.errors import InputError, log
from data.systems import Split
from data.trajectories import SERIES, Dataset, Trajectory

PERCENTAGES = {"train": (0, 80), "test": (80, 100)}


def only_variables(dataset: Dataset, variable: str) -> Dataset:
    """Keep the variables in `NAME[,NAME]`. A field that has no name answers to any one name."""
    layout, names = dataset.layout, split_names(variable)
    if layout.variables == ("field",) and len(names) == 1:
        return dataset
    if missing := [name for name in names if not matching(name, layout.variables)]:
        raise InputError(
            f"{dataset.source} has no variable {', '.join(map(repr, missing))}. "
            f"Choose with {flag('variable')} from: {', '.join(layout.variables)}."
        )
    kept = tuple(dict.fromkeys(match for name in names for match in matching(name, layout.variables)))
    if kept == layout.variables:
        return dataset
    at, several = tuple(map(layout.variables.index, kept)), len(kept) > 1
    layout = replace(
        layout,
        shape=(len(kept),) * several + layout.space_shape,
        axes=layout.axes[not several :],
        coordinates={name: values for name, values in layout.coordinates.items() if name != layout.axes[0]},
        variables=kept,
        units=tuple(layout.units[i] for i in at),
    )
    trajectories = tuple(
        replace(t, states=Part(t.states, (len(t), *layout.shape), t.states.dtype, variables=at))
        for t in dataset.trajectories
    )
    return replace(dataset, trajectories=trajectories, layout=layout)


def split_in_time(dataset: Dataset, split: Split) -> Dataset:
    """The earlier 80% of each trajectory for `train`, and the rest for `test`."""
    if split not in PERCENTAGES:
        raise InputError(f"--split {split} is for built-in systems. Training holds validation data out of its own.")
    low, high = PERCENTAGES[split]
    trajectories = []
    for trajectory in dataset.trajectories:
        length = len(trajectory)
        start, stop = length * low // 100, length * high // 100
        if start == stop:
            raise InputError(f"--split {split}: '{trajectory.name}' has too few snapshots, {length}. Leave it out.")
        log.info(
            f"--split {split} keeps steps {start} to {stop - 1} of the {length} in '{trajectory.name}' "
            f"({low}% to {high}%)."
        )
        trajectories.append(window(trajectory, range(start, stop)))
    return dataset.with_trajectories(*trajectories)


def window(run: Trajectory, span: range) -> Trajectory:
    """A block of time of a trajectory, read only when it is asked for."""
    series = {key: values[span.start : span.stop] for key in SERIES if (values := getattr(run, key)) is not None}
    return replace(
        run, states=Part(run.states, (len(span), *run.states.shape[1:]), run.states.dtype, span.start), **series
    )
