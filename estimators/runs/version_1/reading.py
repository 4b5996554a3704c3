"""Reading version 1 of `estimator.h5`, in which all estimators shared one readout and the model was one flat group."""

from typing import Any

import h5py
import numpy as np

from data.sensors import Sensors
from data.support.hdf5 import texts
from estimators.base import Companions, Setup
from estimators.model import ROM, Basis, FixedObservation, LinearDynamics
from estimators.monitor.features import Features
from estimators.monitor.forecast import DirectForecast
from estimators.monitor.readout import Readout
from estimators.runs.records import Reader, read_layout
from estimators.runs.version_1.monitor import CalibratedMonitor


def read_setup(file: h5py.File) -> Setup:
    """The observation was not stored. It follows from the sensors' positions, and is NaN where they have none."""
    arrays, sensors = _arrays(file["rom"]), Sensors.read(file["sensors"])
    dynamics = LinearDynamics(*(arrays.pop(name) for name in ("control_origin", "transition", "actuation")))
    basis = Basis(read_layout(file["layout"]), **arrays)
    if sensors.located:
        observation = FixedObservation(sensors.measure(basis.modes.T * basis.scale).T, sensors.measure(basis.origin))
    else:
        observation = FixedObservation(np.full((len(sensors), basis.rank), np.nan), np.full(len(sensors), np.nan))
    rom, names = ROM(basis, dynamics, observation), texts(file["control_names"][()])
    scales = [group.get("calibration/innovation_scales") for group in file["estimators"].values()]
    spread = None if scales[0] is None else scales[0][1]
    return Setup(rom, sensors, file["reading_range"][()], file["example"][()], names, spread)


def read_companions(file: h5py.File, group: h5py.Group, setup: Setup) -> Companions:
    """The monitor and the forecast of the estimator that is stored in `group`."""
    if "readout" not in file:
        return Companions()
    features, arrays = Features(**_arrays(file["readout/features"])), _arrays(file["readout"])
    forecast = DirectForecast(features, arrays.pop("future_weights"), setup.rom.dynamics)
    if "calibration" not in group:
        return Companions(forecaster=forecast)
    constants = _arrays(group["calibration"])
    constants["widening_weights"] = constants.pop("doubt_weights")
    return Companions(CalibratedMonitor(Readout(features, **arrays), **constants), forecast)


def _arrays(group: h5py.Group) -> dict[str, Any]:
    return {name: Reader().read(item) for name, item in group.items() if isinstance(item, h5py.Dataset)}
