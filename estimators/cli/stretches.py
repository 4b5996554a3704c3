"""Running an estimator along a log: a long record in stretches side by side, and a stream as its steps change."""

from collections.abc import Iterator, Sequence

import numpy as np

from data.time import Steps
from data.trajectories import BLOCK_VALUES
from estimators.base import Estimator

LENGTH = 1024  # steps, within which an estimator must forget where it started
FEWEST = 16  # stretches; fewer do not repay running each of them twice
TOLERANCE = 1e-9


def states_along(
    estimator: Estimator, readings: np.ndarray, controls: np.ndarray | None, state: np.ndarray, rows: int
) -> Iterator[np.ndarray]:
    """What `estimator.run` gives from `state`, to within TOLERANCE, in order and in blocks of at most `rows` states.

    One row at a time is nearly all NumPy's fixed cost. But an estimator forgets its start. So all stretches run once
    from a guess, and then again from where the one before ended. Every seam is checked, and a stretch whose start
    proves wrong is run again alone. An estimator that forgets too slowly therefore gives the same results, and after
    one batch it is run row by row.
    """
    done, most = 0, BLOCK_VALUES // (LENGTH * estimator.state_size)
    while done < len(readings):
        count = min(most, (len(readings) - done) // LENGTH)
        span = slice(done, done + (count * LENGTH if count >= FEWEST else rows))
        inputs = None if controls is None else controls[span]
        if count >= FEWEST:
            states, repeated = _side_by_side(estimator, readings[span], inputs, state)
            most = 0 if repeated > count / 2 else most
        else:
            states = estimator.run(readings[span], inputs, state)
        done, state = span.stop, states[-1].copy()
        yield from (states[first : first + rows].copy() for first in range(0, len(states), rows))
        del states  # before the next batch is made


def _side_by_side(
    estimator: Estimator, readings: np.ndarray, controls: np.ndarray | None, state: np.ndarray
) -> tuple[np.ndarray, int]:
    """The states of a whole number of stretches, and how many of these had to be run alone."""
    count = len(readings) // LENGTH
    readings = readings.reshape(count, LENGTH, -1)
    inputs = None if controls is None else controls.reshape(count, LENGTH, -1)
    with np.errstate(all="ignore"):
        ends = estimator.run(readings, inputs, state)[:, -1].copy()
        counting = (ends - state == LENGTH).all(0)  # a count of the steps is never forgotten, but it is known
        starts = np.vstack([state, ends[:-1] + counting * LENGTH * np.arange(count - 1)[:, None]])
        states, repeated = estimator.run(readings, inputs, starts), 0
        slack = TOLERANCE * np.median(np.abs(states[:, -1]), 0) + 1e-30  # for what is dying away
        for k in range(1, count):
            true = states[k - 1, -1]
            if not (np.abs(starts[k] - true) <= slack + TOLERANCE * np.abs(true)).all():
                states[k] = estimator.run(readings[k], None if inputs is None else inputs[k], true)
                repeated += 1
    return states.reshape(count * LENGTH, -1), repeated


class Follower:
    """An estimator's state along a stream, whose latest step may still change as more of its rows arrive.

    Attributes:
        inputs: The controls and positions of the last step that was taken.
    """

    def __init__(self, estimator: Estimator, start: np.ndarray) -> None:
        self.inputs = np.zeros(len(estimator.setup.input_names))
        self._estimator, self._start = estimator, start
        self._settled = start  # the state before the latest step
        self._last: tuple[np.ndarray, bytes, np.ndarray] | None = None  # a state, a step's values, and their result

    def follow(self, changes: Sequence[Steps], due: bool) -> np.ndarray:
        """The state after these steps. The latest is taken only if it is `due`."""
        for steps in changes:
            self._settled = self._settled if steps.first else self._start
            for values in steps.values[:-1]:
                self._settled = self._stepped(values)
        return self._stepped(changes[-1].values[-1]) if due else self._settled

    def _stepped(self, values: np.ndarray) -> np.ndarray:
        """A step that was taken when it fell due is not taken again when the next row shows that it was complete."""
        if self._last is None or self._last[0] is not self._settled or self._last[1] != values.tobytes():
            count, controls = len(self._estimator.sensors), len(self._estimator.control_names)
            self.inputs = values[count:].copy()
            self.inputs[:controls][np.isnan(self.inputs[:controls])] = 0  # before its first value
            state = self._estimator.step(self._settled, values[:count], self.inputs if self.inputs.size else None)
            self._last = self._settled, values.tobytes(), state
        return self._last[2]
