"""The linear peers: PySensors' reconstruction and FilterPy's Kalman filter."""

from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.peers.case import Case, Estimate

PROCESS_NOISES = 10.0 ** np.arange(-3, 10)  # the paper's β_Q, which it finds by a line search


def run_pysensors(case: Case) -> None:
    """PySensors reads as many values as we do, at places of its own choice. Validation data choose its rank."""
    import pysensors

    count, (train, validation, test) = len(case.problem.sensors), case.fields.values()
    train, mean = train.reshape(-1, train.shape[-1]), train.mean((0, 1))

    def fit(modes: int) -> Any:
        basis = pysensors.basis.SVD(modes, random_state=case.seed)
        return pysensors.SSPOR(basis, n_sensors=count).fit(train - mean, seed=case.seed, quiet=True)

    def estimate(model: Any, fields: np.ndarray) -> np.ndarray:
        readings = (fields - mean).reshape(-1, len(mean))[:, model.get_selected_sensors()]
        return model.predict(readings, method="unregularized").reshape(fields.shape) + mean

    case.start()
    models = [fit(modes) for modes in sorted({count, 2 * count, 20})]
    model = min(models, key=lambda model: case.error(estimate(model, validation), "validation"))
    case.record(lambda _: estimate(model, test))
    case.time_step(lambda: model.predict(np.ones((1, count)), method="unregularized"))
    case.result.weights = model.basis_matrix_.shape[1] * count


def run_filterpy(case: Case) -> None:
    """KF-ROE on our linear model, with β_Q chosen on the validation data."""
    rom, sensors = case.problem.rom, case.problem.sensors
    read = sensors.measure(rom.decoder.reconstruct(np.eye(rom.rank + 1, rom.rank)).reshape(rom.rank + 1, -1))
    peer, origin = KalmanFilter(rom.rank, len(sensors)), read[-1]
    peer.F, peer.H = rom.dynamics.jacobians()[0], (read[:-1] - origin).T

    def step(reading: np.ndarray) -> np.ndarray:
        peer.predict()
        peer.update(reading - origin)
        return peer.x.copy()

    def estimator(beta: float) -> Estimate:
        def along(readings: np.ndarray) -> list[np.ndarray]:
            peer.x, peer.P, peer.Q = np.zeros(rom.rank), np.cov(case.problem.coordinates.T), beta * np.eye(rom.rank)
            return [step(reading) for reading in readings]

        return lambda readings: case.decoded(np.array([along(episode) for episode in readings]))

    case.start()
    beta = min(PROCESS_NOISES, key=lambda beta: case.validation_error(estimator(beta)))
    case.record(estimator(beta))
    case.time_step(lambda: step(origin))
    case.result.weights, case.result.chosen = peer.F.size + peer.H.size, f"β_Q {beta:g}"
