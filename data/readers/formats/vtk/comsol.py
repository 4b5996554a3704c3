"""COMSOL's VTK export, which holds every time in one file, as arrays such as `Temperature_@_t=0.5`."""

import re

import numpy as np

from data.readers.contents import Array, Axis, whole
from data.readers.series.snapshots import Snapshot, without_flat


def steps_by_name(step: Snapshot) -> dict[str, Array]:
    """The fields through time; none if the names hold no times."""
    found: dict[str, dict[float, str]] = {}
    for name in step.fields:
        if match := re.fullmatch(
            r"(.+?)[ _]@[ _]t=([-+]?[\d.]+(?:e[-+]?\d+)?)(?:[ _][a-z]+)?(:\d+)?", name, re.IGNORECASE
        ):
            found.setdefault(match[1] + (match[3] or ""), {})[float(match[2])] = name
    arrays = {}
    for title, own in found.items():
        times, first = sorted(own), next(iter(own.values()))
        axes = (Axis("time", np.array(times), time="marked", origin="the arrays' names"), Axis("point"))
        values = np.stack([whole(step.fields[own[time]]) for time in times])
        points = {name: along[None] for name, along in without_flat(step.points[first]).items()}
        arrays[title] = Array(values, axes, points=points, mesh=step.meshes[first])
    return arrays
