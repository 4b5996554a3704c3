"""The update `x ← A x + B u + a`. The environment, rollout training and every saved filter call this one."""

import numpy as np
import torch
from torch import Tensor, nn

from estimators.rom import ROM


def keep(module: nn.Module, **arrays: np.ndarray) -> None:
    """Give a module constants, in float64, that follow it from device to device."""
    for name, values in arrays.items():
        module.register_buffer(name, torch.tensor(np.ascontiguousarray(values), dtype=torch.float64))


class Dynamics(nn.Module):
    """The ROM's dynamics on batches of estimates (..., r) and controls (..., m)."""

    transition: Tensor
    actuation: Tensor
    control_origin: Tensor

    def __init__(self, rom: ROM) -> None:
        super().__init__()
        keep(self, transition=rom.transition, actuation=rom.actuation, control_origin=rom.control_origin)

    def push(self, controls: Tensor) -> Tensor:
        """`B (u − ū)`."""
        return nn.functional.linear(controls - self.control_origin, self.actuation)

    def predict(self, estimate: Tensor, controls: Tensor) -> Tensor:
        """Where the model alone would go."""
        free = nn.functional.linear(estimate, self.transition)
        return free + self.push(controls) if controls.shape[-1] else free

    def forward(self, estimate: Tensor, correction: Tensor, controls: Tensor) -> Tensor:
        """The next estimate."""
        return self.predict(estimate, controls) + correction
