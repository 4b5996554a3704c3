import numpy as np
import pytest

from data.sensors.spec import resolve_sensors
from data.support.errors import InputError
from data.systems.cold_plate import geometry, solver
from data.systems.cold_plate.rig import SIMULATION, Rig
from estimators import rig as command
from tests import toys


def steady(plate, loads, coolant=30.0, flow=1.0, steps=400):
    return solver.solve(plate, solver.Duty(np.tile(loads, (steps, 1)), np.full(steps, coolant), flow))[-1].astype(float)


def test_in_the_steady_state_the_water_carries_off_all_the_losses():
    loads, flow = np.array([100.0, 40.0, 70.0]), 0.8
    field = steady(solver.Plate(), loads, flow=flow)
    dies = [np.average(field.flat[die], weights=geometry.VOLUMES.flat[die]) for die in geometry.DIES]
    losses = loads @ (1 + 0.003 * (np.array(dies) - 60))
    film = 2500 * flow**0.8 * geometry.WIDTHS * 0.03
    water = 30 + np.cumsum(film * (field[0] - 30)) / (70 * flow)
    assert film @ (field[0] - water) == pytest.approx(losses, rel=1e-4)
    assert geometry.hot_spots(field).argsort().tolist() == [1, 2, 0]


def test_the_rigs_sensors_lag_and_are_off_while_its_references_are_true():
    record = Rig().record(np.random.default_rng(0), 300)
    flat = record.fields.reshape(300, -1)
    true, lagged, kept = flat[:, list(geometry.SENSORS.values())], [], np.exp(-1 / 2.5)
    for now in true:
        lagged.append(kept * lagged[-1] + (1 - kept) * now if lagged else now)
    assert (record.readings - lagged).mean(0) == pytest.approx([0.6, -0.5, 0.3, -0.4], abs=0.02)
    assert (record.readings - lagged).std(0) == pytest.approx(0.1, rel=0.15)
    assert (record.references - flat[:, list(geometry.REFERENCES.values())]).std() == pytest.approx(0.1, rel=0.05)
    ideal = SIMULATION.record(np.random.default_rng(0), 100)
    misses = ideal.readings - ideal.fields.reshape(100, -1)[:, list(geometry.SENSORS.values())]
    assert np.sqrt((misses**2).mean()) == pytest.approx(0.1, rel=0.15)


def test_the_command_writes_logs_whose_references_resolve_and_overwrites_nothing(tmp_path):
    command.main(["cold-plate", "--out", str(tmp_path)])
    found = resolve_sensors(tmp_path / "references.csv", geometry.LAYOUT, np.ones(geometry.LAYOUT.size, bool))
    assert dict(zip(found.names, found.indices, strict=True)) == geometry.REFERENCES
    assert list(toys.rows(tmp_path / "worn.csv")[0]) == ["time", *geometry.SENSORS, "P1", "P2", "P3"]
    assert set(found.names) < set(toys.rows(tmp_path / "campaign1.csv")[0])
    with pytest.raises(InputError, match="in use"):
        command.main(["cold-plate", "--out", str(tmp_path)])
