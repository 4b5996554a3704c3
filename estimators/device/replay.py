"""Running an estimator along logs, and keeping only what scoring and calibration need of its states."""

from dataclasses import dataclass

import numpy as np
import torch

from estimators.base import Estimator
from estimators.device.logs import References
from estimators.device.signals import cleaned
from estimators.monitor.corrected import CorrectedForecast
from estimators.monitor.past import EpisodePast

LEVEL = 0.9
VALUES_AT_ONCE = 2**22  # of the states


@dataclass(frozen=True, eq=False)
class Replay:
    """What an estimator gave along stretches of logs. Each array starts with the axes (E, T).

    Attributes:
        estimates: The decoder's coordinates.
        values: The estimate at each reference, and `margins` the half-width of its interval at LEVEL.
        errors: Each reading less its prediction from the step before, in its own units.
        alarm: Whether the alarm was up.
        factors: The monitor's a² and b².
    """

    estimates: np.ndarray
    values: np.ndarray
    margins: np.ndarray
    errors: np.ndarray
    alarm: np.ndarray
    factors: np.ndarray


def replay(estimator: Estimator, readings: np.ndarray, inputs: np.ndarray, references: References) -> Replay:
    """Run the estimator and its monitor along readings (E, T, p) and inputs (E, T, m), from the fixed start."""
    runner = estimator.tracker() if estimator.companions.monitor else estimator
    state, parts = np.zeros((len(readings), runner.state_size)), []
    length = max(1, VALUES_AT_ONCE // state.size)
    with np.errstate(all="ignore"):
        for first in range(0, readings.shape[1], length):
            now, known = readings[:, first : first + length], inputs[:, first : first + length]
            states = runner.run(now, known, state)
            earlier, state = np.concatenate([state[:, None], states[:, :-1]], 1), states[:, -1].copy()
            parts.append(_kept(estimator, states, references) | {"errors": _expected(estimator, earlier, known)})
    found = {name: np.concatenate([part[name] for part in parts], 1) for name in parts[0]}
    return Replay(**found | {"errors": _errors(estimator, readings, found["errors"])})


def _kept(estimator: Estimator, states: np.ndarray, references: References) -> dict[str, np.ndarray]:
    own, steps = states[..., : estimator.state_size], states.shape[:-1]
    names = [estimator.setup.outputs.names[number] for number in references.outputs]
    outputs = estimator.outputs(own) if names else {}
    values = np.dstack([estimator.field(own, references.points), *(outputs[name] for name in names)])
    kept = {"estimates": own[..., : estimator.rom.rank].copy(), "values": values}
    kept |= {"margins": np.full(values.shape, np.nan), "alarm": np.zeros(steps, bool)}
    kept["factors"] = np.broadcast_to([1.0, 0.0], (*steps, 2))
    if (monitor := estimator.companions.monitor) is not None:
        track = estimator.tracker().assess(states, LEVEL, references.points)
        kept["margins"] = np.dstack([track.upper, *(track.outputs[name].upper for name in names)]) - values
        kept["alarm"] = track.alarm
        if places := getattr(monitor, "places", None):
            kept["factors"] = states[..., estimator.state_size + np.array([places.settled, places.widening])]
    return kept


def _expected(estimator: Estimator, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """What sensors without errors would read one step after these states."""
    forecaster, rank = estimator.companions.forecaster, estimator.rom.rank
    states = states[..., : estimator.state_size]
    while isinstance(forecaster, CorrectedForecast):  # a correction is of the field, and the sensors have their own
        states, forecaster = states[..., forecaster.indices], forecaster.inner
    controls = inputs[..., None, : len(estimator.control_names)]
    ahead = states[..., :rank] if forecaster is None else forecaster(states, controls)[..., 0, :]
    padded = np.pad(ahead, [(0, 0), (0, 0), (0, rank - ahead.shape[-1])])
    return estimator.rom.observation.predict(padded, inputs)


def _errors(estimator: Estimator, readings: np.ndarray, expected: np.ndarray) -> np.ndarray:
    forecaster, values, shown = estimator.companions.forecaster, torch.tensor(readings), torch.ones(readings.shape)
    while isinstance(forecaster, CorrectedForecast):
        values, share = cleaned(EpisodePast(), values, forecaster.sensors)
        forecaster, shown = forecaster.inner, shown * share
    errors = (shown * (values - torch.tensor(expected))).numpy()
    errors[:, 0] = np.nan  # nothing came before the first reading
    return errors
