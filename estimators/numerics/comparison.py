"""Whether one option's errors are really smaller than another's. This one test serves every choice."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Comparison:
    """A paired test on the errors that two options make at the same steps: the one-standard-error rule, bounded.

    Errors are arrays of one shape, such as (episodes, steps), that are not negative. NaN marks a step that does not
    count, and infinity an option that broke down. Neighbouring steps err alike, so the standard error comes from the
    means over a few long blocks of them.

    Attributes:
        blocks: More would be too short to be independent on a short record, and fewer would not show the scatter.
        least_gain: A smaller share of the error is not worth a dearer option, and round-off must not choose.
        most_luck: A larger share is taken as real, however few blocks it comes from. A filter that is lost in one
            episode out of twenty differs from a sound one by only one standard error.
    """

    blocks: int = 8
    least_gain: float = 0.005
    most_luck: float = 0.08

    def is_better(self, new: ArrayLike, old: ArrayLike) -> bool:
        """Whether the errors `new` are smaller than `old` by more than luck explains."""
        new, old = (np.ravel(part).astype(float) for part in np.broadcast_arrays(new, old))
        shared = ~(np.isnan(new) | np.isnan(old))
        new, old = new[shared], old[shared]
        if not (new.size and np.isfinite(new).all() and np.isfinite(old).all()):
            return bool(new.size and np.isfinite(new).all())
        gains = np.array([part.mean() for part in np.array_split(old - new, min(self.blocks, new.size))])
        luck = gains.std(ddof=1) / math.sqrt(len(gains)) if len(gains) > 1 else 0.0
        return bool((old - new).mean() > np.clip(luck, self.least_gain * old.mean(), self.most_luck * old.mean()))

    def choose(self, options: Iterable[ArrayLike]) -> int:
        """The index of the first option that no other really beats. List the simplest, cheapest or safest first."""
        errors = list(options)
        return next((i for i, own in enumerate(errors) if not any(self.is_better(other, own) for other in errors)), 0)


is_better, choose = Comparison().is_better, Comparison().choose


def mean_error(errors: np.ndarray) -> float:
    """The mean over the steps that count; infinite if none does."""
    counted = errors[~np.isnan(errors)]
    return float(counted.mean()) if counted.size else math.inf
