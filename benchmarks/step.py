"""The time of one online step in Python and in C, beside FilterPy's predict and update on the same model.

python -m benchmarks.step RUN
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from filterpy.kalman import KalmanFilter
from threadpoolctl import threadpool_limits

from estimators.base import Estimator
from estimators.exports import c_library, c_source
from estimators.exports.contents import Contents
from estimators.program.runner import ProgramEstimator
from estimators.runs import store

ROUNDS = 15
STEPS = 2000
BUILDS = (("-O2",), ("-O3", "-march=native"))


def filterpy_filter(estimator: Estimator, beta: float = 1e3) -> KalmanFilter:
    """KF-ROE in FilterPy, on the estimator's own ROM and point sensors."""
    rom = estimator.rom
    peer = KalmanFilter(rom.rank, len(estimator.sensors))
    peer.F, peer.H, peer.Q = (
        rom.dynamics.jacobians()[0],
        rom.decoder.modes[estimator.sensors.indices],
        beta * np.eye(rom.rank),
    )
    return peer


def main(run: str) -> None:
    """The contenders take turns, so that a change in the machine's speed meets them all."""
    (estimator,) = store.load_all(run, [None]).values()
    assert isinstance(estimator, ProgramEstimator)
    readings = np.resize(estimator.setup.example, (STEPS, len(estimator.sensors)))
    peer, source = filterpy_filter(estimator), c_source.generate(Contents(estimator, np.arange(estimator.layout.size)))

    def filterpy() -> None:
        for reading in readings:
            peer.predict()
            peer.update(reading)

    def python() -> None:
        state = estimator.init()
        for reading in readings:
            state = estimator.step(state, reading)

    contenders: dict[str, Callable[[], object]] = {"FilterPy": filterpy, "Python": python}
    for flags in BUILDS:
        contenders[f"C, {' '.join(flags)}"] = partial(c_library.run, c_library.compiled(source, flags), 0, readings)
    times = np.empty((ROUNDS, len(contenders)))
    with threadpool_limits(1):
        for turn, column in np.ndindex(times.shape):
            before = time.perf_counter()
            list(contenders.values())[column]()
            times[turn, column] = (time.perf_counter() - before) / STEPS
    for name, own in zip(contenders, times.T, strict=True):
        print(
            f"{name:24}{1e6 * np.median(own):7.2f} µs   {np.median(times[:, 0] / own):5.2f} times as fast as FilterPy"
        )


if __name__ == "__main__":
    main(sys.argv[1])
