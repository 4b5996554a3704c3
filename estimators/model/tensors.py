"""The model's arrays as PyTorch buffers, for training and for tracing a step. Loading an estimator never needs this."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from estimators.model.dynamics import Dynamics


def register_constants(module: nn.Module, **arrays: np.ndarray) -> None:
    """Give a module constants, in float64, that follow it from device to device and into its checkpoints."""
    for name, values in arrays.items():
        module.register_buffer(name, torch.tensor(np.ascontiguousarray(values), dtype=torch.float64))


class TensorDynamics(nn.Module):
    """Any dynamics as a PyTorch module. Gradients flow through the state, and the model's own arrays stay fixed."""

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__()
        self.on_arrays = dynamics
        values = {field.name: getattr(dynamics, field.name) for field in fields(dynamics)}
        register_constants(self, **{name: value for name, value in values.items() if isinstance(value, np.ndarray)})
        inner = {name: TensorDynamics(value) for name, value in values.items() if isinstance(value, Dynamics)}
        self.parts = nn.ModuleDict(inner)

    @property
    def on_tensors(self) -> Dynamics:
        """The dynamics with this module's buffers in place of their arrays."""
        buffers: dict[str, Any] = self._buffers | {name: part.on_tensors for name, part in self.parts.items()}
        return replace(self.on_arrays, **buffers)

    def predict(self, estimate: Tensor, controls: Tensor) -> Tensor:
        """Where the model alone would go. What follows the controls among a step's inputs does not act on it."""
        return self.on_tensors.predict(estimate, controls[..., : len(self.on_arrays.control_origin)])

    def propagate(self, mean: Tensor, covariance: Tensor, controls: Tensor, curvature: Any) -> tuple[Tensor, ...]:
        """`Dynamics.propagate`, likewise."""
        acting = controls[..., : len(self.on_arrays.control_origin)]
        return self.on_tensors.propagate(mean, covariance, acting, curvature)

    def forward(self, estimate: Tensor, correction: Tensor, controls: Tensor) -> Tensor:
        """The next estimate, `f(x, u) + a`."""
        return self.on_tensors.update(estimate, correction, controls[..., : len(self.on_arrays.control_origin)])


@contextmanager
def denormals_flushed() -> Iterator[None]:
    """Treat denormal numbers as zero, since those that saturated gates and decaying gradients make slow a CPU.

    This changes the arithmetic of every library in the thread, so it is only for a step of our own training loops.
    """
    before = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(before)
