"""Choosing a ridge regression on the history, by blocked cross-validation."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np

from estimators.numerics.comparison import Comparison
from estimators.numerics.ridge import Moments
from estimators.zoo.memory.blocks import Block
from estimators.zoo.memory.history import SPANS, History

LAGS = (1, 3, 8)
MEANS = (0, 2, 4)  # how many of the running means are used, the shortest first
RIDGES = (1e-5, 1e-3, 1e-2, 1e-1, 1.0)
PRESENT_RIDGE = 0.01  # of the ridge on the past: where memory is no help, what is left is the plain regression
AVERAGED = 5


class Design(NamedTuple):
    """How much of the history a regression uses, and how hard its weights are held down."""

    lags: int
    means: int
    ridge: float

    def solve(self, moments: Moments, history: History) -> np.ndarray:
        """The weights (1 + f, r) on a constant and the features, from the sum of some blocks' `moments`."""
        count, means = history.channels, 1 + history.channels * (1 + history.lags)
        used = np.r_[: 1 + count * (1 + self.lags), means : means + count * self.means]
        return moments.solve(np.r_[0, [PRESENT_RIDGE] * count, np.ones(len(used) - 1 - count)] * self.ridge, used)


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """The mean of the few designs that did best out of fold. A short record cannot tell which of them is right.

    Attributes:
        designs: Those that are averaged, the best first.
        weights: Their mean map (1 + f, r), fitted on all the blocks.
        without: For each block, the same map fitted on the others.
        held_out: For each block, the estimates (N, r) of that map.
    """

    designs: list[Design]
    weights: np.ndarray
    without: list[np.ndarray]
    held_out: list[np.ndarray]


def fit_ridge(history: History, blocks: list[Block]) -> RidgeFit:
    """Every design is fitted without each block in turn, from moments alone: O(f³) for each."""
    total = reduce(add, (block.moments for block in blocks))
    others, floors = [total - block.moments for block in blocks], [b.weights**2 @ b.residuals for b in blocks]

    def errors_of(design: Design) -> np.ndarray:
        pairs = zip(blocks, others, strict=True)
        return np.add([block.moments.squared_error(design.solve(rest, history)) for block, rest in pairs], floors)

    lags = sorted({min(count, history.lags) for count in LAGS})
    depths = [(0, 0), *product(lags, (min(count, len(SPANS)) for count in MEANS))]
    errors = {design: errors_of(design) for design in (Design(*d, ridge) for d in depths for ridge in RIDGES)}
    ranked = sorted(errors, key=lambda design: errors[design].sum())
    squared = Comparison(least_gain=0.02)  # a mean of designs gains from their variety, and these errors are squares
    designs = [design for design in ranked[:AVERAGED] if not squared.is_better(errors[ranked[0]], errors[design])]
    weights, *without = (np.mean([d.solve(moments, history) for d in designs], 0) for moments in (total, *others))
    held_out = [block.features @ part[1:] + part[0] for block, part in zip(blocks, without, strict=True)]
    return RidgeFit(designs, weights, without, held_out)
