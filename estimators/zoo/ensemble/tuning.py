"""Choosing an ensemble filter's settings on a few hundred validation steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.ensemble.filter import EnsembleFilter
from estimators.numerics.comparison import choose, is_better
from estimators.reduction.episodes import Episodes

# Gives the relative errors (T,) of estimates (T, rank) at a span of the episode's steps.
Scorer = Callable[[np.ndarray, slice], np.ndarray]


def lengths_of(episodes: Episodes) -> np.ndarray:
    """The number of steps (E,) up to each episode's last one that is scored."""
    return ((episodes.weights > 0) * np.arange(1, episodes.weights.shape[1] + 1)).max(1)


def states_along(
    ensemble: EnsembleFilter, readings: np.ndarray, inputs: np.ndarray, state: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """The state after each of the readings (T, p). They are too large to be kept."""
    state = np.zeros(ensemble.blocks.size) if state is None else state
    for reading, known in zip(readings, inputs, strict=True):
        with np.errstate(all="ignore"):
            state = ensemble.step(state, reading, known)
        yield state


@dataclass(frozen=True)
class EnsembleSearch:
    """First lets the filter find the state, and then tries each setting from that same state.

    How soon the state is found is partly luck, which would drown the differences between settings.

    Attributes:
        search_steps: The length of the first part, and `trial_steps` that of each trial. Its first third is not scored,
            since it still shows the settings before.
        search_factors: Other radii for the search, as multiples of the first, to try if the state is not found.
        factors: For each setting, the factors to try in turn. One that helps is applied again, up to `repeats` times.
    """

    search_steps: int = 110
    trial_steps: int = 45
    search_factors: tuple[float, ...] = (0.6, 1.6)
    factors: tuple[tuple[str, tuple[float, ...]], ...] = (
        ("radius", (1.4, 0.7)),
        ("process_noise", (2.0, 0.5)),
        ("reading_noise", (8.0,)),
        ("inflation", (1.03,)),
    )
    repeats: int = 2

    @property
    def usual_steps(self) -> int:
        """About how many steps a search takes."""
        return self.search_steps + (2 * len(self.factors) + 1) * self.trial_steps

    def tuned(self, ensemble: EnsembleFilter, episode: Episodes, score: Scorer) -> tuple[EnsembleFilter, np.ndarray]:
        """The best filter on the first of these episodes, and its errors in the trial."""
        length = int(lengths_of(episode)[0])
        middle = min(self.search_steps, length * self.search_steps // (self.search_steps + self.trial_steps))
        search, trial = slice(0, middle), slice(middle, min(length, middle + self.trial_steps))

        def run(option: EnsembleFilter, span: slice, state: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
            estimates, last = np.empty((span.stop - span.start, option.rank)), np.zeros(option.blocks.size)
            for k, last in enumerate(states_along(option, episode.readings[0, span], episode.controls[0, span], state)):
                estimates[k] = last[: option.rank]
            return score(estimates, span)[len(estimates) // 3 :], last

        searches = [(ensemble, *run(ensemble, search))]
        for factor in self.search_factors if ensemble.localisation else ():
            if searches[-1][2][ensemble.blocks["trust"]] < 0.5:
                option = _scaled(_scaled(ensemble, "radius", factor), "search_radius", factor)
                searches.append((option, *run(option, search)))
        ensemble, _, found = searches[choose(errors for _, errors, _ in searches)]
        least, last = run(ensemble, trial, found)
        # A filter that never trusts itself wholly may still beat its fallback.
        doubtful = [("caution", (0.4,))] * bool(last[ensemble.blocks["trust"]] < 0.9)
        for name, factors in (*doubtful, *self.factors):
            for factor in factors if np.isfinite(getattr(ensemble.tuning, name)) else ():
                before = ensemble
                for _ in range(self.repeats):
                    errors = run(option := _scaled(ensemble, name, factor), trial, found)[0]
                    if not is_better(1.02 * errors, least):  # one short trial cannot vouch for a smaller gain
                        break
                    ensemble, least = option, errors
                if ensemble is not before:
                    break
        return ensemble, least


def _scaled(ensemble: EnsembleFilter, name: str, factor: float) -> EnsembleFilter:
    return replace(ensemble, tuning=replace(ensemble.tuning, **{name: factor * getattr(ensemble.tuning, name)}))
