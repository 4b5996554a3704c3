"""Fitting the basis: the mean, the scales and the modes of the training data."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from data.layout import Layout
from data.snapshots import by_columns, checked_blocks, nothing_measured
from data.support.cache import cached
from data.support.errors import InputError
from data.support.limits import check_limit
from data.trajectories import Dataset
from estimators.model import Basis
from estimators.reduction.gaps import missing_values, refined, rough_variances, whole_counts
from estimators.reduction.svd import Mapper, leading_modes

MOST_ROUNDS = 30
GROWTH = 1.5  # of the number of modes that fill the gaps, in each round
SETTLED = 0.98  # of the round before's misfit


def fit_basis(
    dataset: Dataset,
    rank: int,
    centre: bool,
    scale: bool,
    scheduler: str | None = None,
    share: bool = False,
    sizes: np.ndarray | None = None,
) -> Basis:
    """A basis of up to `rank` modes; fewer if the data hold fewer.

    With `scale`, each variable is divided by the size of its fluctuations. `scheduler` sends the SVD to a Dask
    cluster: an address, or "local". With `share`, the modes are cached for other runs on the same data.
    With the cells' `sizes` (points,), the modes are the best ones in the norm that is weighed by them, and are
    orthonormal in it.
    """
    layout = dataset.layout
    check_limit("modes", rank, "--data.rank")
    check_limit("values in the basis", rank * layout.size, "--data.rank")
    mean, variance, digest, gappy = _moments(dataset)
    empty = Basis(layout, np.empty((layout.size, 0)), mean, np.ones(len(layout.variables)), centre, sizes)
    counts = whole_counts(1, empty)[0]
    deviations = np.sqrt(empty.field_norms(np.sqrt(variance)) / np.where(counts > 0, counts, 1))
    if not deviations.any():
        raise InputError(
            f"{dataset.source}: the field is constant, so there is nothing to estimate. Check the variable."
        )
    scales = _scales(deviations, layout) if scale else np.ones_like(deviations)
    empty, roots = replace(empty, scales=scales), np.sqrt(np.where(empty.valid, empty.weights, 1))

    def modes() -> np.ndarray:
        with ExitStack() as stack:
            mapper: Mapper = map
            if scheduler:
                from data.support.cluster import cluster

                mapper = _on_cluster(stack.enter_context(cluster(None if scheduler == "local" else scheduler)))
            columns = stack.enter_context(by_columns(dataset, shared=bool(scheduler)))
            found = leading_modes(columns, empty.origin, empty.scale / roots, rank, mapper, mean if gappy else None)[0]
            return np.divide(found, roots[:, None], out=found)

    def save(path: Path) -> None:
        with path.open("wb") as file:
            np.save(file, modes())

    settings = {"data": digest, "rank": rank, "centre": centre, "scales": scales.tolist()}
    settings |= {} if sizes is None else {"sizes": hashlib.sha256(sizes.tobytes()).hexdigest()}
    basis = replace(empty, modes=np.load(cached("modes", settings, save, ".npy")) if share else modes())
    return _fitted_to_measured(dataset, basis) if gappy else basis


def _fitted_to_measured(dataset: Dataset, basis: Basis) -> Basis:
    """Fill the gaps from the basis and fit it again, in turns, until the measured values are explained no better.

    The start took every gap for the mean, so its later modes show the gaps and not the field. Filling from them would
    make that last, and so the number of modes that fill grows from round to round.
    """
    variances, before = rough_variances(dataset, dataset.trajectories, basis), np.inf
    for turn in range(MOST_ROUNDS):
        rank = min(basis.rank, math.ceil(2 * GROWTH**turn))
        basis, variances, misfit = refined(dataset, basis, rank, variances)
        if rank == basis.rank and misfit >= SETTLED * before:
            break
        before = misfit
    return basis


def _scales(deviations: np.ndarray, layout: Layout) -> np.ndarray:
    """Each variable's standard deviation. A vector's component that holds only round-off, as the third of a plane
    flow does, takes its siblings' scale: its own would blow the noise up into modes."""
    vectors = np.array([name.rpartition(":")[0] or name for name in layout.variables])
    largest = np.array([deviations[vectors == vector].max() for vector in vectors])
    return np.where(deviations > 1e-7 * largest, deviations, np.where(largest > 0, largest, 1.0))


def _moments(dataset: Dataset) -> tuple[np.ndarray, np.ndarray, str, bool]:
    """Each value's mean and variance over the times when it was measured, a digest of the data, and whether there
    are gaps. Sums run from a value's first measurement, so that a large offset costs no precision."""
    size, digest = dataset.layout.size, hashlib.sha256()
    first, everywhere = np.full(size, np.nan), np.ones(size, bool)
    total, squares, count = np.zeros(size), np.zeros(size), np.zeros(size, int)
    for run in dataset.trajectories:
        digest.update(str(len(run)).encode())
        for _, block in checked_blocks(dataset, run, everywhere):
            missing = missing_values(block)
            new = np.flatnonzero(np.isnan(first) if missing is None else np.isnan(first) & ~missing.all(0))
            first[new] = block[0 if missing is None else missing[:, new].argmin(0), new]
            block -= first
            count += len(block)
            if missing is not None:
                block[missing] = 0
                count -= missing.sum(0)
            total += block.sum(0)
            squares += np.einsum("ti,ti->i", block, block)
            digest.update(block.sum(1).tobytes())
    if not count.any():
        raise nothing_measured(dataset)
    gappy = bool((count[count > 0] < sum(map(len, dataset.trajectories))).any())
    count = np.maximum(count, 1)
    mean = first + total / count
    digest.update(mean.tobytes() + squares.tobytes())
    return mean, np.maximum(squares / count - (total / count) ** 2, 0), digest.hexdigest(), gappy


def _on_cluster(client: Any) -> Mapper:
    def mapper(function: Callable[[Any], np.ndarray], blocks: list[Any]) -> Iterator[np.ndarray]:
        ahead = 2 * max(1, len(client.nthreads()))  # results can be large, so few are left waiting
        pending = [client.submit(function, block, pure=False) for block in blocks[:ahead]]
        for block in blocks[ahead:]:
            pending.append(client.submit(function, block, pure=False))
            yield pending.pop(0).result()
        while pending:
            yield pending.pop(0).result()

    return mapper
