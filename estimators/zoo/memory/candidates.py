"""The regression with memory as candidates: plain, with small networks on top, and on a basis as wide as helps."""

from functools import lru_cache

import numpy as np

from estimators.numerics.comparison import Comparison, is_better
from estimators.reduction.problem import Problem
from estimators.reduction.rank import LARGEST_BASIS
from estimators.zoo.candidate import Candidate, Standings
from estimators.zoo.memory.blocks import Block, blocks_of, lags_for
from estimators.zoo.memory.history import History
from estimators.zoo.memory.network import fit_networks
from estimators.zoo.memory.regression import assembled
from estimators.zoo.memory.ridge import RidgeFit, fit_ridge
from estimators.zoo.step import Step

WIDEST = 512  # modes: few sensors tell nothing of finer ones, and a monitor's work grows with the square
FILLING_WORK = 2e9  # the snapshots with gaps times the cube of the width, which is what filling them once costs


@lru_cache(maxsize=1)  # the networks go on from the plain regression
def cross_validated(problem: Problem) -> tuple[History, list[Block], RidgeFit]:
    """The folds of this problem, and the regression that they choose."""
    history, blocks = blocks_of(problem)
    return history, blocks, fit_ridge(history, blocks)


class Memory(Candidate):
    """The regression that blocked cross-validation chooses."""

    name, title = "memory", "the regression with memory"

    def obstacle(self, standings: Standings) -> str | None:
        if standings.problem.roaming:
            return "past readings tell little where the sensors move"
        return "there are too many readings to remember" if lags_for(standings.problem) < 1 else None

    def precedes_policy(self, standings: Standings) -> bool:
        return True

    def seconds(self, standings: Standings) -> float:
        return min(len(standings.problem.coordinates) / 1e4, 2.0) + (len(standings.problem.sensors) / 50) ** 2

    def fit(self, standings: Standings) -> Step:
        return assembled(standings.problem, *cross_validated(standings.problem))


class MemoryWithNetworks(Memory):
    """That regression, plus the mean of the folds' networks, which is how little a short record lets one learn."""

    name, title = "memory-networks", "the regression with memory and small networks"

    def precedes_policy(self, standings: Standings) -> bool:
        return False

    def fit(self, standings: Standings) -> Step:
        parts = cross_validated(standings.problem)
        return assembled(standings.problem, *parts, fit_networks(*parts))


class WideMemory(MemoryWithNetworks):
    """That regression on a decoder of its own, with all the modes that the readings tell anything about."""

    name, title = "memory-wide", "the regression with memory on more modes"

    def obstacle(self, standings: Standings) -> str | None:
        if not standings.request.free_rank:
            return "the rank was given"
        return super().obstacle(standings) or ("the data hold no more modes" if not self._width(standings) else None)

    def seconds(self, standings: Standings) -> float:
        problem = standings.problem
        projecting = len(problem.coordinates) * problem.rom.layout.size * self._width(standings) / 1e9
        return 2 * super().seconds(standings) + projecting

    def least_errors(self, standings: Standings) -> np.ndarray:
        return standings.without_floor("memory")

    def fit(self, standings: Standings) -> Step:
        problem, entries = standings.problem, standings.entries
        assert problem.basis_of
        wide = problem.with_decoder(problem.basis_of(self._width(standings)))
        _, blocks, linear = cross_validated(wide)
        widths = np.geomspace(min(problem.rom.rank, wide.rom.rank), wide.rom.rank, 6).round().astype(int)
        held_out = list(zip(blocks, linear.held_out, strict=True))
        errors = (
            np.concatenate([block.errors(part * (np.arange(part.shape[1]) < width)) for block, part in held_out])
            for width in widths
        )
        # A mode costs a regression little, so almost any gain is worth it.
        width = widths[Comparison(least_gain=0.001, most_luck=0.001).choose(errors)]
        own = wide if width == wide.rom.rank else problem.with_decoder(wide.rom.decoder.truncated(width))
        parts, networks = cross_validated(own), entries.get(MemoryWithNetworks.name)
        helped = networks and is_better(networks.errors, entries["memory"].errors)
        step = assembled(own, *parts, fit_networks(*parts) if helped else None)
        step.settings["modes"] = int(width)
        for each in (step, *(fold.step for fold in step.folds)):
            each.decoder = own.rom.decoder
        return step

    @staticmethod
    def _width(standings: Standings) -> int:
        """The most modes that are tried, or 0 if that is no more than the problem has."""
        problem = standings.problem
        width = min(WIDEST, len(problem.coordinates) // 2, int(problem.rom.decoder.valid.sum()))
        gappy = sum(mask is not None for run in problem.train if run.gaps for mask in run.gaps.patterns)
        width = min(width, LARGEST_BASIS // problem.rom.layout.size, int((FILLING_WORK / max(gappy, 1)) ** (1 / 3)))
        return width if problem.basis_of and width > problem.rom.rank else 0
