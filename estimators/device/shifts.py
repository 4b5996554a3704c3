"""What a device would have logged at another level of the field, such as in a warmer room.

A campaign is often run at one ambient temperature. It then cannot tell an error that grows with the temperature from
one that grows with the rise above the ambient. Where the logs do not say otherwise, a calibration takes the second:
the regressions also see the logs shifted to other levels, with the same misses and a little weight.
"""

from collections.abc import Sequence

import numpy as np
import torch

from estimators.base import Setup
from estimators.device.signals import Signals
from estimators.model import LinearDynamics

SETTLING = 100  # steps, in which the model forgets whatever part of a shift it cannot sustain


def shifted(setup: Setup, signals: Sequence[Signals]) -> list[list[Signals]]:
    """The signals at a lower and at a higher level, or at none if the model has no such levels.

    A uniform field is added, with the controls that sustain it. It is about as large as the readings' variation in
    training.
    """
    decoder, dynamics, sensing = setup.rom.decoder, setup.rom.dynamics, np.nan_to_num(setup.rom.observation.matrix)
    if not isinstance(dynamics, LinearDynamics) or dynamics.size != decoder.rank:
        return []
    uniform, (transition, actuation) = (
        decoder.nearest(decoder.overlaps(1.0 * decoder.valid[None]))[0],
        dynamics.jacobians(),
    )
    coordinates, drive = uniform, np.linalg.lstsq(actuation, uniform - transition @ uniform)[0]
    for _ in range(SETTLING):
        coordinates = transition @ coordinates + actuation @ drive
    seen = np.sqrt(np.mean((sensing @ coordinates / np.where(setup.deviations > 0, setup.deviations, np.inf)) ** 2))
    if not (seen > 0 and np.mean((decoder.expand(coordinates) - 1)[decoder.valid] ** 2) < 0.25):
        return []
    moves = [(torch.tensor(size * coordinates), torch.tensor(size * drive)) for size in (-1 / seen, 1 / seen)]
    return [[(estimate + x, residuals, controls + u) for estimate, residuals, controls in signals] for x, u in moves]
