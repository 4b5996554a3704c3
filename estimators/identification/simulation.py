"""New training trajectories from learned dynamics.

A chaotic field never repeats itself, so a policy learns a record of it by heart long before it has learned the field.
Dynamics have far fewer weights and do generalise from that record, so their own runs can teach the policy the rest.
"""

from dataclasses import replace

import numpy as np

from estimators.identification.pairs import carried_parameters
from estimators.model.dynamics.nonlinear import NonlinearDynamics
from estimators.reduction.problem import Problem
from estimators.reduction.projection import Projected

SNAPSHOTS = 200_000  # simulated in all, before any run is left out
SHORTEST, LONGEST = 50, 1000  # steps; between these, a run is as long as the longest training trajectory
NUDGE = 0.05  # of each mode's standard deviation: how far from a training snapshot a run starts
NEW = 0.25  # of the field's fluctuations: how far it must have strayed in the end
TAME = 0.8  # the share of the runs that must stay clear of the dynamics' bounds


def simulated_runs(problem: Problem, dynamics: NonlinearDynamics, seed: int) -> list[Projected]:
    """Runs of the dynamics from nudged training snapshots, with their trajectories' parameters and controls.

    A run is kept only if it strays from the run that was not nudged, so settled flows give none. Dynamics that often
    run into their bounds are not to be trusted, and give none either.
    """
    generator, rank, lengths = np.random.default_rng(seed), problem.rom.rank, np.array([len(r) for r in problem.train])
    steps = int(np.clip(lengths.max(), SHORTEST, LONGEST))
    chosen = generator.choice(len(lengths), SNAPSHOTS // steps, p=lengths / lengths.sum())
    parents, firsts = [problem.train[index] for index in chosen], generator.integers(lengths[chosen])
    pieces = list(zip(parents, firsts, strict=True))
    carried = carried_parameters(problem, [run.parameters for run in parents])[:, : dynamics.size - rank]
    starts = np.hstack([np.stack([run.coordinates[first] for run, first in pieces]), carried])
    controls = np.stack([run.controls[(first + 1 + np.arange(steps)) % len(run)] for run, first in pieces])
    nudges = NUDGE * problem.mode_deviations * generator.standard_normal((len(starts), rank))
    nudged = starts + np.pad(nudges, [(0, 0), (0, dynamics.size - rank)])

    states, (low, high) = dynamics.run(nudged, controls)[..., :rank], dynamics.bounds[:, :rank]
    tame = ((states > low) & (states < high)).all((1, 2))
    if tame.mean() < TAME:
        return []
    strayed = np.linalg.norm(states - dynamics.run(starts, controls)[..., :rank], axis=-1)[:, steps // 2 :].mean(1)
    kept = np.flatnonzero(tame & (strayed > NEW * np.linalg.norm(problem.mode_deviations)))
    return [_as_run(problem, parents[row], states[row], controls[row]) for row in kept]


def _as_run(problem: Problem, parent: Projected, coordinates: np.ndarray, controls: np.ndarray) -> Projected:
    """Only what training reads. The basis leaves as much of each snapshot as it does in the parent, on average."""
    energies, nothing = (coordinates**2).sum(1, keepdims=True) + parent.residuals.mean(), np.empty((len(controls), 0))
    return replace(
        parent,
        overlaps=coordinates[:, None],
        energies=energies,
        norms=nothing,
        fluctuations=nothing,
        readings=problem.rom.observation.predict(coordinates),
        controls=controls,
        probes=nothing,
        gaps=None,
    )
