"""How corrections at the references enter an estimator's coordinates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from estimators.base import Setup
from estimators.model import ROM, Basis, LinearDynamics, MovingObservation


@dataclass(frozen=True, eq=False)
class Spread:
    """A basis gains the patterns as further modes, whose coordinates are the corrections. A grid holds them already.

    Attributes:
        setup: That of the corrected estimator.
        added: The map (k, r) from the corrections to a grid's coordinates; None on a basis.
    """

    setup: Setup
    added: np.ndarray | None

    @classmethod
    def of(cls, setup: Setup, patterns: np.ndarray) -> "Spread":
        """For an estimator with this setup, and patterns (n, k) in the data's units."""
        rom, count = setup.rom, patterns.shape[1]
        scaled = patterns / rom.decoder.scale[:, None]
        if not isinstance(rom.decoder, Basis):
            return cls(setup, scaled.T)
        # The model knows nothing of the new coordinates: they neither move nor show in the readings.
        transition, actuation = (part[: rom.rank] for part in rom.dynamics.jacobians())
        transition, actuation = np.pad(transition[:, : rom.rank], (0, count)), np.pad(actuation, [(0, count), (0, 0)])
        wider: dict[str, Any] = {"matrix": np.pad(rom.observation.matrix, [(0, 0), (0, count)])}
        if isinstance(rom.observation, MovingObservation):
            wider["table"] = np.insert(rom.observation.table, [rom.rank] * count, 0, 1)
        decoder = replace(rom.decoder, modes=np.hstack([rom.decoder.modes, scaled]))
        dynamics = LinearDynamics(rom.dynamics.control_origin, transition, actuation)
        return cls(replace(setup, rom=ROM(decoder, dynamics, replace(rom.observation, **wider))), None)

    def corrected(self, estimate: Tensor, corrections: Tensor) -> Tensor:
        """The corrected estimator's coordinates."""
        if self.added is None:
            return torch.cat([estimate, corrections], -1)
        return estimate + corrections @ torch.tensor(self.added)
