"""A user's own network as a `Step` with its own decoder, so that it is saved, tracked and exported like ours."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from torch import Tensor, nn

from data.support.errors import InputError
from estimators.model import Basis
from estimators.model.blocks import Blocks
from estimators.model.tensors import register_constants
from estimators.program.runner import Runner
from estimators.reduction.episodes import Episodes
from estimators.reduction.problem import Problem
from estimators.zoo.step import Step

CHECKED_STEPS = 100
SINGLE_PRECISION = 1e-6  # of the largest singular value or field value: what a float32 network cannot tell from nothing
TOLERANCE = 1e-3  # of the field's fluctuations: how far the saved step may lie from the class's `estimate`


class OwnStep(Step):
    """A user's module, whose state begins with the inputs h of a last linear layer that gives the field, `z = W h + b`.

    That layer becomes an orthonormal basis, `z = origin + scale · U x` with `x = M h + c`. So the field is the
    network's own, however few modes the run has, and a step needs no array as large as the field.
    """

    to_coordinates: Tensor
    shift: Tensor

    def __init__(self, module: Any, last_layer: nn.Linear, like: Basis) -> None:
        super().__init__()
        self.module, self.features = copy.deepcopy(module).cpu().double().eval(), last_layer.in_features
        self.needs_double = getattr(module, "needs_double", False)
        self.decoder, coordinates = basis_of(last_layer, like)
        self.blocks = Blocks.of(estimate=self.decoder.rank, own=int(module.state_size))
        register_constants(self, to_coordinates=coordinates[:, :-1].T, shift=coordinates[:, -1])

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        own = self.module(state[:, self.blocks["own"]], readings, controls)
        if own.shape != state[:, self.blocks["own"]].shape:
            raise InputError(f"its step returned a state of shape {tuple(own.shape)}, not (B, state_size).")
        return self.blocks.join(estimate=own[:, : self.features] @ self.to_coordinates + self.shift, own=own)


def basis_of(layer: nn.Linear, like: Basis) -> tuple[Basis, np.ndarray]:
    """A basis that spans all that a layer can give, and the coordinates (r, h + 1) of its weights and its bias.

    The basis has the origin, the scales and the mask of `like`.
    """
    weights = layer.weight.detach().cpu().double().numpy()
    bias = 0 if layer.bias is None else layer.bias.detach().cpu().double().numpy()
    columns = (np.column_stack([weights, bias - like.origin]) / like.scale[:, None])[like.valid]
    if not np.isfinite(columns).all():
        raise InputError("the weights of its last layer are not finite.")
    roots = np.sqrt(like.weights[like.valid, None])
    left, strengths, right = np.linalg.svd(columns * roots, full_matrices=False)
    rank = max(1, int((strengths > SINGLE_PRECISION * strengths[0]).sum()))
    modes = np.zeros((like.layout.size, rank))
    modes[like.valid] = left[:, :rank] / roots
    return replace(like, modes=modes), strengths[:rank, None] * right[:rank]


def checked_step(given: Any, problem: Problem, estimate: Callable[[Episodes], np.ndarray]) -> OwnStep:
    """The step for what a class's `as_step` returned, unless its saved form would differ from the class's `estimate`.

    A fault is raised as the end of a sentence.
    """
    module, layer = given if isinstance(given, tuple) and len(given) == 2 else (None, None)
    if not (isinstance(module, nn.Module) and hasattr(module, "state_size") and isinstance(layer, nn.Linear)):
        raise InputError("its `as_step` must return a PyTorch module that has a `state_size`, and an nn.Linear.")
    size = problem.rom.layout.size
    if layer.out_features != size or layer.in_features > cast(int, module.state_size):
        raise InputError(
            f"its last layer maps {layer.in_features} values to {layer.out_features}. It must map the first of the "
            f"state's {module.state_size} values to the field's {size}."
        )
    step, episodes = OwnStep(module, layer, problem.rom.decoder), problem.episodes.thinned(1, CHECKED_STEPS)
    readings, controls, decoder = episodes.readings[0], episodes.controls[0], step.decoder
    assert decoder is not None
    try:
        advance = Runner(step.traced(readings.shape[1], controls.shape[1]))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its step raised {type(error).__name__}: {error}") from error

    def fields(record: np.ndarray) -> np.ndarray:
        states = [np.zeros(step.state_size)]
        for reading, control in zip(record, controls, strict=True):
            states.append(advance(states[-1], reading, control))
        return decoder.reconstruct(np.array(states[1:])[:, : decoder.rank]).reshape(len(record), -1)[:, decoder.valid]

    with np.errstate(all="ignore"):
        if not np.isfinite(fields(np.full_like(readings, np.nan))).all():
            raise InputError("its step gives NaN where readings are missing. Replace them, as by torch.where.")
        wanted = estimate(episodes)[0][:, decoder.valid]
        miss = np.abs(fields(readings) - wanted).max()
    if (
        not miss
        <= TOLERANCE * np.abs(wanted - decoder.mean[decoder.valid]).max() + SINGLE_PRECISION * abs(wanted).max()
    ):
        raise InputError(
            f"its step and its `estimate` give fields that differ by up to {miss:.3g}. Both must start from a state "
            "of zeros, and take and give the data's units."
        )
    return step
