"""Fitting a law to pairs of snapshots, and judging it by a free run."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from pytorch_optimizer import SOAP
from torch import Tensor

from estimators.identification.local.geometry import Geometry
from estimators.identification.local.networks import NETWORKS, Trainable
from estimators.identification.local.snapshots import Snapshots
from estimators.model.decoder import Decoder
from estimators.model.dynamics.local import Law, LocalDynamics
from estimators.numerics.ridge import ridge_solver

SUBSTEPS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)


@dataclass(frozen=True)
class LocalFit:
    """Fits a law in two stages, by the SOAP optimiser.

    The first matches the law's rate, halfway between two snapshots, to their difference. It cannot blow up and needs
    no integration, so it finds the law's form from a random start. The second fits the integrated step itself, which
    removes the error of that difference.

    Attributes:
        rough_iterations: Those of the first stage, and `iterations` those of the second, on batches of `batch_points`.
            A larger grid takes fewer iterations, since each tells more, but never under `least_share` of them.
        rough_batches: How many times larger the first stage's batches are. The mean miss is taken out of each.
        forcing_rate: The share of the mean miss by which the forcing moves in an iteration.
        margin: How far a field may leave the range of the training data, as a share of that range.
        tolerance: Substeps are enough when many more change the fields by less than this, in standard deviations.
        agreeing: The share of the fields for which that must hold. The rare one that blows up is stepped again.
    """

    rough_iterations: int = 600
    iterations: int = 2400
    batch_points: int = 2304
    least_share: float = 0.35
    rough_batches: int = 6
    rough_rate: float = 0.012
    learning_rate: float = 0.002
    forcing_rate: float = 0.1
    margin: float = 0.03
    tolerance: float = 0.02
    agreeing: float = 0.85

    def fit(self, kind: str, geometry: Geometry, decoder: Decoder, train: Snapshots, seed: int) -> LocalDynamics:
        """Local dynamics with the law of this kind, on the grid of the decoder's field."""
        domain, blank = geometry.domain, self._frame(geometry, decoder, train)
        sample, inputs = blank.arguments(train.states[rows := train.starts(200)], train.controls[rows + 1])
        inverse = ridge_solver(inputs.T.astype(float) @ inputs / len(inputs), 0.05)(np.eye(inputs.shape[1]))
        whiten = torch.tensor(inverse / len(inverse), dtype=torch.float32)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = NETWORKS[kind](domain, inputs.shape[1], sample[:: max(1, len(sample) // 32)])
        optimiser = SOAP(network.parameters(), betas=(0.95, 0.95), weight_decay=0, max_precondition_dim=256)
        generator, pairs, valid = np.random.default_rng(seed), np.flatnonzero(train.ahead), torch.tensor(domain.valid)
        share = float(np.clip(self.batch_points / domain.points, self.least_share, 1))
        substeps = 1
        for rough in (True, False):
            batch = max(1 + rough, round(self.batch_points * (self.rough_batches if rough else 1) / domain.points))
            iterations = math.ceil(self.rough_iterations * math.sqrt(share) if rough else self.iterations * share)
            for iteration in range(iterations):
                if not rough and iteration % 400 == 0:
                    substeps = self._enough_substeps(_on_arrays(network, 1), sample[:: len(sample) // 4 + 1], inputs)
                rows, law = generator.choice(pairs, batch), network.law(substeps)
                (before, steering), (after, _) = (
                    map(torch.from_numpy, blank.arguments(train.states[each], train.controls[rows + 1]))
                    for each in (rows, rows + 1)
                )
                moved = before + law.derivative((before + after) / 2, steering) if rough else law.flow(before, steering)
                misses = (moved - after) * valid
                left = 1 - iteration / iterations
                optimiser.param_groups[0]["lr"] = (self.rough_rate if rough else self.learning_rate) * min(
                    (iteration + 1) / 20, 1, left / 0.7
                )
                if _descend(network, optimiser, misses - misses.mean(0) if rough else misses):
                    pace = self.forcing_rate * (3 * left if rough else left**2) / batch
                    network.forcing -= pace * torch.tensordot(whiten @ steering.T, misses.detach().clamp(-1, 1), 1)
        # A filter that is still looking for the state runs the law on fields that are rougher than any in the data.
        law, count = _on_arrays(network, 1), min(16, len(sample))
        mixed = (sample[:count] + 0.5 * (sample[-count:] - sample.mean(0))).clip(*blank.bounds)
        return replace(blank, law=replace(law, substeps=max(substeps, self._enough_substeps(law, mixed, inputs))))

    def _frame(self, geometry: Geometry, decoder: Decoder, train: Snapshots) -> LocalDynamics:
        """The dynamics without their law. Each variable has one mean and one unit, so that all points stay alike."""
        sources, valid, count = geometry.sources, geometry.domain.valid, decoder.layout.size
        axes = tuple(range(1, valid.ndim))
        scale, origin = decoder.scale[sources], np.nan_to_num(decoder.origin[sources])
        means, variances, least, most = (
            getattr(train.states, name)(0)[sources].astype(float) for name in ("mean", "var", "min", "max")
        )
        shares = valid / np.maximum(valid.sum(axes, keepdims=True), 1)
        centre = (shares * (origin + scale * means)).sum(axes, keepdims=True)
        unit = np.sqrt(
            (shares * (scale**2 * variances + (origin + scale * means - centre) ** 2)).sum(axes, keepdims=True)
        )
        unit = np.where(unit > 0, unit, 1)
        gain, offset = valid * scale / unit, valid * (origin - centre) / unit
        low, high = (gain * least + offset).min(axes, keepdims=True), (gain * most + offset).max(axes, keepdims=True)
        bounds = np.stack([low - self.margin * (high - low), high + self.margin * (high - low)])
        controls, parameters = train.controls[np.flatnonzero(train.ahead) + 1], train.states[:, count:]
        return LocalDynamics(
            controls.mean(0),
            np.where(np.ptp(controls, axis=0) > 0, controls.std(0), np.inf),
            np.stack([parameters.min(0) - 0.5, parameters.max(0) + 0.5]),
            sources,
            geometry.targets,
            gain.astype(np.float32),
            offset.astype(np.float32),
            bounds.astype(np.float32),
            law=None,  # type: ignore[arg-type]
        )

    def _enough_substeps(self, law: Law, fields: np.ndarray, inputs: np.ndarray, steps: int = 3) -> int:
        """The fewest substeps that follow these fields for a few steps, on all that more substeps can follow."""

        def end(substeps: int) -> np.ndarray:
            state = fields
            for _ in range(steps):
                state = replace(law, substeps=substeps).flow(state, inputs[: len(fields)])
            return state.reshape(len(state), -1)

        with np.errstate(all="ignore"):
            exact = end(SUBSTEPS[-1])
            sound = np.abs(exact).max(1) < 3 * np.abs(fields).max()
            for substeps in SUBSTEPS[:-1]:
                agree = np.sqrt(((end(substeps) - exact)[sound] ** 2).mean(1)) < self.tolerance
                if agree.sum() >= self.agreeing * len(agree):
                    return substeps
        return SUBSTEPS[-1]


def _descend(network: Trainable, optimiser: torch.optim.Optimizer, misses: Tensor) -> bool:
    """One step on the misses' norms, so that violent snapshots do not outweigh the rest. False if they blew up."""
    optimiser.zero_grad()
    (misses.square().flatten(1).mean(1) + 1e-12).sqrt().mean().backward()
    sound = bool(torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite())
    if sound:
        optimiser.step()
    return sound


def _on_arrays(network: Trainable, substeps: int) -> Law:
    law = network.law(substeps)
    arrays = {name: value.detach().numpy().copy() for name, value in vars(law).items() if isinstance(value, Tensor)}
    return replace(law, **arrays)  # type: ignore[arg-type]


def free_run_misses(dynamics: LocalDynamics, snapshots: Snapshots, runs: int = 16, steps: int = 8) -> np.ndarray:
    """How far free runs (runs, steps) are from the truth after each step, as a share of how far the truth has moved."""
    steps = min(steps, int(snapshots.ahead.max()))
    rows = snapshots.starts(runs, steps)[:, None]
    later, start = rows + np.arange(1, steps + 1), snapshots.states[rows]
    misses = np.linalg.norm(dynamics.run(start[:, 0], snapshots.controls[later]) - snapshots.states[later], axis=-1)
    return misses / np.maximum(np.linalg.norm(snapshots.states[later] - start, axis=-1).mean(0), 1e-30)
