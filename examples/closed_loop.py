"""Close a control loop on the estimate: damp the Burgers flow's first sine mode, from four sensors.

roe train --config burgers-actuated --config best --out runs/actuated
python examples/closed_loop.py runs/actuated
"""

import sys

import numpy as np

import estimators
from data.systems import burgers
from data.systems.burgers_actuated import LIMIT, SHAPE

GAIN = 4.0
MU = 0.35  # not a training value
STEPS = 400


def amplitude(field: np.ndarray) -> float:
    """How much of the actuator's shape the field holds."""
    return float(field @ SHAPE / (SHAPE @ SHAPE))


def main(run: str) -> None:
    """Compare no control, feedback from the estimate, and feedback from the true field."""
    estimator = estimators.load(run)
    for feedback in ("none", "estimate", "truth"):
        plant, state, control, history = burgers.Solver([MU]), estimator.init(), 0.0, []
        plant.settle(10)
        for _ in range(STEPS):
            truth = plant.advance(control * SHAPE[None])[0]
            state = estimator.step(state, estimator.sensors.measure(truth), [control])
            seen = {"none": 0 * truth, "estimate": estimator.field(state), "truth": truth}[feedback]
            control = float(np.clip(-GAIN * amplitude(seen), -LIMIT, LIMIT))
            history.append(amplitude(truth))
        print(f"feedback from {feedback:8}: RMS amplitude {np.sqrt(np.mean(np.square(history))):.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
