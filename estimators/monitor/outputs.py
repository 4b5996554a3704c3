"""Reading the outputs off an estimator's state: in NumPy, and as a program for the exports."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.model.budget import Footprint
from estimators.model.outputs import EXTREMES, affine_at, linear_part
from estimators.monitor.features import Features
from estimators.program.builder import Builder
from estimators.program.chain import chained
from estimators.program.footprint import footprint
from estimators.program.graph import Program
from estimators.program.rules import Rules
from estimators.program.runner import ProgramEstimator


@dataclass(frozen=True, eq=False)
class OutputReadout:
    """What is added to the outputs that the estimated field implies. For a recorded output it is the whole estimate.

    It is `state[watched] @ weights + bias + features(state[seen]) @ feature_weights`, of shape (q,).
    """

    watched: np.ndarray
    weights: np.ndarray
    bias: np.ndarray
    seen: np.ndarray | None = None
    features: Features | None = None
    feature_weights: np.ndarray | None = None

    def __call__(self, state: np.ndarray) -> np.ndarray:
        values = state[..., self.watched] @ self.weights + self.bias
        return values if self.features is None else values + self.features(state[..., self.seen]) @ self.feature_weights

    @classmethod
    def zero(cls, count: int) -> "OutputReadout":
        """The readout that adds nothing to any of so many outputs."""
        return cls(np.empty(0, int), np.empty((0, count)), np.zeros(count))

    def moved(self, offset: int) -> "OutputReadout":
        """The same readout for a longer state, which holds the present one from this index on."""
        return replace(self, watched=self.watched + offset, seen=None if self.seen is None else self.seen + offset)

    def plus(self, watched: np.ndarray, weights: np.ndarray, bias: np.ndarray | float = 0.0) -> "OutputReadout":
        """This readout with a further linear term, `state[watched] @ weights + bias`."""
        joined = np.append(self.watched, watched).astype(int), np.vstack([self.weights, weights])
        return replace(self, watched=joined[0], weights=joined[1], bias=self.bias + bias)


def with_outputs(program: Program, estimator: ProgramEstimator) -> Program:
    """A program with the values of the estimator's q outputs appended to its state.

    `program` is the estimator's step, or any program whose state begins with that step's. A mean or an integral costs
    r constants, and an extreme r for each point of its region.
    """
    outputs, decoder = estimator.setup.outputs, estimator.rom.decoder
    readout = estimator.companions.outputs or OutputReadout.zero(len(outputs))
    indices = [np.arange(decoder.rank), readout.watched, np.empty(0, int) if readout.seen is None else readout.seen]
    rules = Rules(builder := Builder())
    *_, given = (builder.input(size) for size in (len(outputs), program.inputs[1], sum(map(len, indices))))
    coordinates, watched, seen = np.split(given[None], np.cumsum([len(part) for part in indices])[:-1], 1)

    def affine(ids: np.ndarray, weights: np.ndarray, bias: np.ndarray) -> np.ndarray:
        if (np.count_nonzero(weights, axis=0) <= 1).all():  # as on a grid: each result needs only one value
            rows = np.abs(weights).argmax(0)
            product = rules.find("mul")(ids[:, rows], weights[rows, np.arange(len(rows))].tolist())
        else:
            used = weights.any(1)
            product = rules.mm(ids[:, used], builder.constant(weights[used]))
        return rules.add(product, builder.constant(bias))

    matrix, origin = linear_part(outputs, decoder)
    values = affine(np.hstack([coordinates, watched]), np.vstack([matrix, readout.weights]), origin + readout.bias)
    if readout.features is not None and readout.feature_weights is not None:
        terms = _features(readout.features, seen, rules, builder)
        values = rules.add(values, affine(terms, readout.feature_weights[1:], readout.feature_weights[0]))
    columns = np.split(values, len(outputs), 1)
    for i, (kind, (points, _)) in enumerate(zip(outputs.kinds, outputs.regions, strict=True)):
        if kind in EXTREMES:
            sign, (rows, offsets) = 1 if kind == "max" else -1, affine_at(decoder, points)
            columns[i] = rules.add(
                columns[i], rules.amax(affine(coordinates, sign * rows, sign * offsets), 1, True), sign
            )
    return chained(program, builder.finish(np.hstack(columns), program.double), np.concatenate(indices))


def exported_footprint(estimator: ProgramEstimator) -> Footprint:
    """What an estimator's C export needs, with its outputs but without the field's points. A budget bounds this."""
    return footprint(with_outputs(estimator.program, estimator) if estimator.setup.outputs else estimator.program)


def _features(features: Features, ids: np.ndarray, rules: Rules, builder: Builder) -> np.ndarray:
    """`Features.__call__` without its constant, in a program's operations."""
    scaled = rules.find("div")(rules.sub(ids, builder.constant(features.mean)), builder.constant(features.scale))
    squares = rules.pow(scaled, 2)
    terms = [scaled, *[squares] * bool(features.squares)]
    if len(features.centres):
        slopes, offsets = features.exponents
        lifted = np.hstack([scaled, rules.sum(squares, 1, True)])
        terms.append(rules.find("exp")(rules.addmm(builder.constant(offsets), lifted, builder.constant(slopes))))
    return np.hstack(terms)
