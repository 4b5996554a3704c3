"""The Kalman update, written once, for batches of means (B, d) and covariances (B, d, d)."""

from typing import NamedTuple

import torch
from torch import Tensor

from estimators.zoo.step import solve_seen

JITTER = 1e-12  # of a variance, so that round-off leaves a covariance definite


class Posterior(NamedTuple):
    """What a reading leaves of a prior.

    Attributes:
        misfit: The normalised innovation squared (B, 1), which averages 1 for each reading if the model is right.
    """

    mean: Tensor
    covariance: Tensor
    misfit: Tensor


def update(
    mean: Tensor, covariance: Tensor, innovation: Tensor, seen: Tensor, sensitivity: Tensor, noise: Tensor
) -> Posterior:
    """`x + K ν`, and its covariance in the Joseph form, which stays definite where `(I − K C) P` does not.

    Args:
        innovation: ν (B, p), the readings less their prediction. Only those count for which `seen` (B, p) is 1.
        sensitivity: C, of shape (p, d) or (B, p, d).
        noise: R, of shape (p, p) or (B, p, p). With the shape (p,) the noises are independent, and the readings are
            first summed up in d values. That costs O(p d²) in place of O(p³).
    """
    unexplained: Tensor | float = 0.0
    if noise.ndim == 1:
        innovation, sensitivity, unexplained = _summed_up(innovation, seen / noise, sensitivity)
        seen, noise = torch.ones_like(mean), torch.eye(mean.shape[-1], dtype=mean.dtype)
    cross = sensitivity @ covariance
    solved = solve_seen(cross @ sensitivity.mT + noise, seen, torch.cat([cross, innovation[..., None]], -1))
    gain, weighed = solved[..., :-1].mT, solved[..., -1]
    kept = covariance - gain @ cross
    covariance = kept - (kept @ sensitivity.mT - gain @ noise) @ gain.mT
    misfit = (weighed * innovation).sum(-1, keepdim=True) + unexplained
    return Posterior(mean + (weighed[:, None] @ cross)[:, 0], (covariance + covariance.mT) / 2, misfit)


def smoother_gain(prior: Tensor, cross: Tensor, right: Tensor) -> Tensor:
    """`G right`, where the Rauch–Tung–Striebel gain G is `cross prior⁻¹`."""
    return cross @ torch.linalg.solve(prior + JITTER * torch.diag_embed(prior.diagonal(0, -2, -1) + 1e-200), right)


def _summed_up(innovation: Tensor, precision: Tensor, sensitivity: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The innovations and the sensitivity of d readings of unit noise that tell the same, and the misfit left."""
    weighed = sensitivity * precision[..., None]
    information, pull = sensitivity.mT @ weighed, (innovation[:, None] @ weighed).mT
    ridge = JITTER * (1 + information.diagonal(0, -2, -1).sum(-1))[:, None, None]
    information = information + ridge * torch.eye(pull.shape[1], dtype=pull.dtype)
    root = torch.linalg.cholesky_ex(information)[0].mT
    summed = (root @ torch.linalg.solve(information, pull))[..., 0]
    total = (innovation.square() * precision).sum(-1, keepdim=True)
    return summed, root, (total - summed.square().sum(-1, keepdim=True)).clamp(min=0)
