"""Choosing among many settings of one estimator, in a single pass over the episodes."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from estimators.numerics.comparison import choose
from estimators.reduction.episodes import Episodes
from estimators.zoo.step import Step

MOST_VALUES = 2**17  # in the states of one pass. Past this, arithmetic outweighs the fixed cost of PyTorch's calls
TRIAL_VALUES = 2**21  # in all the states that one setting goes through, so that a large filter gets fewer episodes
TRIAL_STEPS = 250  # of an episode: a linear filter has long settled by then

R = TypeVar("R", bound=Step)


def best_of(candidates: Iterable[R], episodes: Episodes) -> R:
    """The first of these steps that no other really beats on the episodes."""
    steps = list(candidates)
    return steps[choose(step.errors_on(episodes) for step in steps)]


def best_of_alike(candidates: Iterable[R], episodes: Episodes) -> R:
    """`best_of` for steps that differ only in the values of their buffers, on no more episodes than it takes.

    A small filter's step is all fixed cost, so stepping a dozen together takes little longer than stepping one.
    """
    steps = list(candidates)
    size = steps[0].state_size + min(episodes.readings.shape[-1], 128) ** 2
    episodes = episodes.thinned(TRIAL_VALUES / size, TRIAL_STEPS)
    width = max(1, MOST_VALUES // (len(episodes.readings) * size))
    return steps[
        choose(own for at in range(0, len(steps), width) for own in errors_of(steps[at : at + width], episodes))
    ]


@torch.no_grad()
def errors_of(steps: Sequence[Step], episodes: Episodes) -> list[np.ndarray]:
    """Each one's `errors_on` these episodes."""
    buffers = [dict(step.named_buffers("step")) for step in steps]
    differing = {
        name: torch.stack([own[name] for own in buffers])
        for name, first in buffers[0].items()
        if not all(torch.equal(first, own[name]) for own in buffers)
    }
    if differing:
        along = _Along(steps[0], episodes)
        try:
            estimates = torch.vmap(lambda values: torch.func.functional_call(along, values, ()))(differing)
            return [episodes.errors(np.asarray(own)) for own in estimates]
        except torch.linalg.LinAlgError:
            pass  # one of them broke down, and must not take the others with it
    return [step.errors_on(episodes) for step in steps]


class _Along(nn.Module):
    """A step along whole episodes as one call, so that its buffers are swapped once and not at every step."""

    def __init__(self, step: Step, episodes: Episodes) -> None:
        super().__init__()
        self.step, self.episodes = step, episodes

    def forward(self) -> Tensor:
        return self.step.along(self.episodes)
