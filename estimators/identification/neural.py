"""Neural dynamics by gradient descent on the error of one step."""

from dataclasses import replace

import numpy as np
import torch
from pytorch_optimizer import SOAP

from data.support.progress import Progress
from estimators.identification.pairs import Pairs, frame_of
from estimators.model.dynamics import NeuralDynamics
from estimators.model.tensors import denormals_flushed

BATCH = 512
LEARNING_RATE = 5e-3
PASSES = 30
ITERATIONS = (300, 5000)  # the least and the most
PAIRS_FOR_A_LAYER, LAYERS = 20_000, (2, 4)


@denormals_flushed()
def fit_neural(
    pairs: Pairs,
    scale: np.ndarray,
    seed: int,
    layers: int | None = None,
    width: int = 128,
    iterations: int | None = None,
) -> NeuralDynamics:
    """The loss is the miss's norm, not its square, so that a few violent steps do not outweigh the usual ones."""
    rank, count = len(scale), pairs.before.shape[1] + pairs.controls.shape[1] + 1
    iterations = iterations or int(np.clip(PASSES * len(pairs) / BATCH, *ITERATIONS))
    layers = layers or int(np.clip(round(len(pairs) / PAIRS_FOR_A_LAYER), *LAYERS))
    generator = torch.Generator().manual_seed(seed)
    inner = [torch.randn(count, 2 * width + rank, generator=generator) / count**0.5 for _ in range(layers)]
    outer = [torch.zeros(width, rank) for _ in range(layers)]
    for weights in inner:
        weights[:, 2 * width :] = 0
    parameters = [weights.requires_grad_() for weights in (*inner, *outer)]
    blank = NeuralDynamics(**frame_of(pairs, scale), inner=np.empty(0), outer=np.empty(0))
    arrays = (*blank.arguments(pairs.before, pairs.controls), blank.arguments(pairs.after, pairs.controls)[0])
    scaled, fixed, target, weight = (torch.tensor(a, dtype=torch.float32) for a in (*arrays, scale / scale.max()))

    optimiser = SOAP(parameters, LEARNING_RATE, betas=(0.9, 0.99), weight_decay=0, max_precondition_dim=160, eps=1e-12)
    done = Progress("Fitting neural dynamics", iterations)
    for iteration in range(iterations):
        done.advance()
        progress = (iteration + 0.5) / iterations
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(progress / 0.02, 1 - progress)
        rows = torch.randint(len(pairs), (BATCH,), generator=generator)
        dynamics = replace(blank, inner=torch.stack(inner), outer=torch.stack(outer))  # type: ignore[arg-type]
        misses = (dynamics.flow(scaled[rows], fixed[rows]) - target[rows]) * weight
        optimiser.zero_grad()
        (misses.square().sum(-1) + 1e-12).sqrt().mean().backward()
        if torch.nn.utils.clip_grad_norm_(parameters, 1.0).isfinite():
            optimiser.step()
    learned = {
        name: torch.stack(parts).detach().double().numpy() for name, parts in (("inner", inner), ("outer", outer))
    }
    return replace(blank, **learned)
