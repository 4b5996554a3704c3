"""Dataclasses of arrays as HDF5 groups. A group names its kind, and only the kinds listed here are ever built."""

from dataclasses import fields, is_dataclass
from typing import Any

import h5py
import numpy as np

from data.layout import Layout
from data.sensors import Sensors
from data.support.hdf5 import text, texts
from estimators.base import Companions, Setup
from estimators.ensemble.estimator import EnsembleSmoother
from estimators.ensemble.filter import EnsembleFilter, EnsembleTuning, Fallback, ProcessNoise
from estimators.ensemble.localisation import Localisation, MovingOnGrid
from estimators.ensemble.monitor import EnsembleMonitor
from estimators.ensemble.outputs import PooledReadout
from estimators.model import ROM, Basis, FixedObservation, Grid, LinearDynamics, MovingObservation
from estimators.model.blocks import Blocks
from estimators.model.budget import Budget
from estimators.model.dynamics import NeuralDynamics, QuadraticDynamics
from estimators.model.dynamics.changed import ChangedDynamics
from estimators.model.dynamics.local import Domain, LocalDynamics, LongRangeLaw, StencilLaw
from estimators.model.outputs import Outputs
from estimators.model.state_space import GuideErrors, StateSpaceModel, Tuning
from estimators.monitor.adaptive import AdaptiveMonitor, ErrorShapes
from estimators.monitor.corrected import CorrectedForecast, CorrectedReadout, CorrectedSmoother, SensorErrors
from estimators.monitor.features import Features
from estimators.monitor.forecast import DirectForecast, ModelForecast, StateForecast
from estimators.monitor.outputs import OutputReadout
from estimators.monitor.readout import Readout
from estimators.monitor.smoothing import BackwardSmoother, LagSmoother
from estimators.monitor.staged import Stages
from estimators.program.design import FilterDesign
from estimators.program.graph import Program
from estimators.runs.version_1.monitor import CalibratedMonitor

# These names, and the names of the classes' fields, are part of the stored format.
KINDS: dict[str, Any] = {
    "setup": Setup,
    "budget": Budget,
    "companions": Companions,
    "layout": Layout,
    "sensors": Sensors,
    "program": Program,
    "rom": ROM,
    "basis": Basis,
    "grid": Grid,
    "linear-dynamics": LinearDynamics,
    "quadratic-dynamics": QuadraticDynamics,
    "neural-dynamics": NeuralDynamics,
    "fixed-observation": FixedObservation,
    "moving-observation": MovingObservation,
    "domain": Domain,
    "local-dynamics": LocalDynamics,
    "long-range-law": LongRangeLaw,
    "stencil-law": StencilLaw,
    "moving-on-grid": MovingOnGrid,
    "localisation": Localisation,
    "ensemble-filter": EnsembleFilter,
    "ensemble-tuning": EnsembleTuning,
    "ensemble-fallback": Fallback,
    "process-noise": ProcessNoise,
    "ensemble-monitor": EnsembleMonitor,
    "ensemble-smoother": EnsembleSmoother,
    "pooled-readout": PooledReadout,
    "features": Features,
    "readout": Readout,
    "outputs": Outputs,
    "output-readout": OutputReadout,
    "calibrated-monitor": CalibratedMonitor,
    "adaptive-monitor": AdaptiveMonitor,
    "error-shapes": ErrorShapes,
    "direct-forecast": DirectForecast,
    "state-forecast": StateForecast,
    "model-forecast": ModelForecast,
    "backward-smoother": BackwardSmoother,
    "blocks": Blocks,
    "state-space-model": StateSpaceModel,
    "tuning": Tuning,
    "guide-errors": GuideErrors,
    "filter-design": FilterDesign,
    "lag-smoother": LagSmoother,
    "changed-dynamics": ChangedDynamics,
    "sensor-errors": SensorErrors,
    "corrected-forecast": CorrectedForecast,
    "corrected-smoother": CorrectedSmoother,
    "corrected-readout": CorrectedReadout,
    "stages": Stages,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


class Writer:
    """Writes records into one file. A record that several others hold is stored once, under each of its names."""

    def __init__(self) -> None:
        self._written: dict[int, tuple[Any, h5py.Group]] = {}  # with the record, so that its id stays taken

    def write(self, parent: h5py.Group, name: str, value: Any) -> None:
        """A dataclass becomes a group with an entry for each field, and a tuple becomes a list of texts."""
        if value is None:
            return
        if not is_dataclass(value):
            parent[name] = np.array(value, dtype=h5py.string_dtype()) if isinstance(value, tuple) else value
        elif id(value) in self._written:
            parent[name] = self._written[id(value)][1]
        else:
            group = parent.create_group(name)
            self._written[id(value)] = value, group
            group.attrs["kind"] = _NAMES[type(value)]
            if isinstance(value, Layout):
                group.attrs["shape"] = value.shape
            if isinstance(value, Layout | Sensors | Program):
                value.write(group)
            else:
                for field in fields(value):
                    self.write(group, field.name, getattr(value, field.name))


class Reader:
    """The inverse of `Writer`. What was stored once is read once."""

    def __init__(self) -> None:
        self._read: dict[Any, Any] = {}

    def read(self, item: h5py.Group | h5py.Dataset) -> Any:
        """The record or the array."""
        if isinstance(item, h5py.Dataset):
            return texts(item[()]) if item.dtype == object else item[()]
        if item.id not in self._read:
            self._read[item.id] = None  # so that a group which holds itself ends the recursion
            self._read[item.id] = self._build(KINDS[text(item.attrs["kind"])], item)
        return self._read[item.id]

    def _build(self, kind: Any, group: h5py.Group) -> Any:
        if kind is Layout:
            return read_layout(group)
        if kind in (Sensors, Program):
            return kind.read(group)
        return kind(**{name: self.read(item) for name, item in group.items()})


def read_layout(group: h5py.Group) -> Layout:
    """A layout that was stored with its shape."""
    return Layout.read(group, tuple(int(size) for size in group.attrs["shape"]))
