"""How a Burgers run holds up beyond its test: later, for longer, with failing sensors, monitored and exported.

python -m benchmarks.robustness RUN
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np

from data.systems import burgers
from estimators.base import Estimator
from estimators.evaluation import Conditions, evaluate
from estimators.evaluation.metrics import summarise
from estimators.exports import c_library, c_source, onnx_model
from estimators.exports.contents import Contents, split
from estimators.program.runner import ProgramEstimator
from estimators.runs import store

LONG = 100_000
EXPORTED = 10_000
OFFSET = 0.3


def errors(estimator: Estimator, fields: np.ndarray) -> np.ndarray:
    """The relative error (E, T) along fields (E, T, n), from the fixed start."""
    estimates = estimator.estimate(estimator.sensors.measure(fields))
    return np.linalg.norm(estimates - fields, axis=-1) / np.linalg.norm(fields, axis=-1)


def refused(estimator: Estimator, readings: np.ndarray) -> int:
    """How many of the readings the learned estimator's gate refuses. Its flags end the state."""
    return int(estimator.run(readings)[..., -len(estimator.sensors) :].sum())


def failures(estimator: Estimator) -> None:
    """The test error on a later window, and with readings lost."""
    test, usual = burgers.dataset("test"), Conditions(burgers.STARTS)
    cases = {"from t = 50": (test, usual), "from t = 70": (burgers.simulate(burgers.MU["test"], start=70), usual)}
    cases["20% missing"] = test, replace(usual, missing=0.2)
    cases |= {f"{name} dead": (test, replace(usual, dead=(name,))) for name in estimator.sensors.names}
    for label, (dataset, conditions) in cases.items():
        scores = summarise(evaluate({"": estimator}, dataset, conditions))
        print(f"error, {label}: {scores['estimators']['']['error']:.4f} (floor {scores['floor']['error']:.4f})")


def endurance(estimator: Estimator, fields: np.ndarray) -> None:
    """Drift over a long run, and recovery when the readings jump from each test μ to each other."""
    period = np.asarray(burgers.simulate([0.25], snapshots=160).trajectories[0].states)  # its period is 8 time units
    long = errors(estimator, np.tile(period, (LONG // len(period), 1))[None])[0]
    print(
        f"error at μ = 0.25, early and late in {LONG:,} steps: {long[160:1760].mean():.4f}, {long[-1600:].mean():.4f}"
    )
    before, after = np.nonzero(~np.eye(len(fields), dtype=bool))
    joined = np.concatenate([fields[before], fields[after]], 1)
    print(f"readings that the gate refused in the jumps in μ: {refused(estimator, estimator.sensors.measure(joined))}")
    jumped = errors(estimator, joined)[:, fields.shape[1] + 100 :].mean(1)
    ratios = jumped / errors(estimator, fields)[after, 100:].mean(1)
    print(f"error 100 steps after a jump in μ, over that without: mean {ratios.mean():.3f}, worst {ratios.max():.3f}")


def monitor(estimator: Estimator, fields: np.ndarray) -> None:
    """Intervals at every point, μ, and the alarm for each sensor sticking or drifting from several steps on."""
    readings = estimator.sensors.measure(fields)
    track = estimator.track(readings)
    print(f"coverage of the 90% intervals: {((track.lower <= fields) & (fields <= track.upper)).mean():.1%}")
    misses = np.abs(track.parameters["mu"] - np.array(burgers.MU["test"])[:, None])
    print(f"mean error in μ at step 60: {misses[:, 59].mean():.4f}; from then on: {misses[:, 59:].mean():.4f}")
    print(f"healthy steps with an alarm: {track.alarm.mean():.2%}")
    jitter = 1e-3 * np.random.default_rng(0).standard_normal(readings.shape[:2])
    for fault in ("sticks", "sticks, with jitter", "drifts by 0.01 a step"):
        caught = []
        for sensor in range(readings.shape[-1]):
            for onset in (30, 70, 110, 150):
                faulty = readings.copy()
                stuck = readings[:, onset - 1 : onset, sensor] + jitter[:, onset:] * ("jitter" in fault)
                drifting = readings[:, onset:, sensor] + 0.01 * np.arange(readings.shape[1] - onset)
                faulty[:, onset:, sensor] = stuck if "sticks" in fault else drifting
                tracker = estimator.tracker()
                caught.append(tracker.assess(tracker.run(faulty), points=[0]).alarm[:, onset : onset + 40].any(1))
        print(f"alarm within 40 steps when a sensor {fault}: {np.mean(caught):.1%}")


def suspects(estimator: Estimator, fields: np.ndarray) -> None:
    """Each sensor in turn takes an offset of either sign, from several steps on."""
    readings, tracker, named = estimator.sensors.measure(fields), estimator.tracker(), []
    for (sensor, own), sign, onset in product(enumerate(np.eye(readings.shape[-1], dtype=bool)), (-1, 1), (0, 50, 120)):
        faulty = readings[:, : onset + 60].copy()
        faulty[:, onset:, sensor] += sign * OFFSET * estimator.setup.deviations[sensor]
        named.append((tracker.assess(tracker.run(faulty), points=[0]).suspect.any(1) == own).all(1))
    print(f"a sensor that is off by {OFFSET} deviations is named within 60 steps, alone: {np.mean(named):.1%}")


def exports(estimator: ProgramEstimator, fields: np.ndarray) -> None:
    """The worst step's relative difference from Python, with a fifth of the readings missing."""
    readings = np.resize(estimator.sensors.measure(fields), (EXPORTED, len(estimator.sensors))).astype(np.float32)
    readings[np.random.default_rng(0).random(readings.shape) < 0.2] = np.nan
    contents, expected = Contents(estimator, np.arange(estimator.layout.size)), estimator.estimate(readings)
    source = c_source.generate(contents)
    for label, found in (
        ("ONNX Runtime", onnx_model.run(onnx_model.build(contents), readings)),
        ("C", c_library.run(c_library.compiled(source), estimator.layout.size, readings)),
    ):
        worst = (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()
        print(f"{label} against Python over {EXPORTED:,} steps: {worst:.1e}")
    contents, track = Contents.tracked(estimator, contents.points), estimator.track(readings)
    library = c_library.compiled(c_source.generate(contents))
    for label, rows in (
        ("ONNX Runtime", onnx_model.run(onnx_model.build(contents), readings)),
        ("C", c_library.run(library, sum(contents.outputs.values()), readings)),
    ):
        parts = split(rows, contents.outputs)
        worst = max(np.abs(parts[end] - getattr(track, end)).max() for end in ("lower", "upper"))
        print(
            f"{label}: intervals within {worst:.1e}, alarms alike in {(parts['alarm'][:, 0] == track.alarm).mean():.2%}"
        )


def main(run: str) -> None:
    """Print every measure."""
    (estimator,) = store.load_all(run, [None]).values()
    assert isinstance(estimator, ProgramEstimator)
    fields = np.stack([trajectory.states[1:] for trajectory in burgers.dataset("test").trajectories])
    failures(estimator)
    for measure in (endurance, monitor, suspects, exports):
        measure(estimator, fields)


if __name__ == "__main__":
    main(sys.argv[1])
