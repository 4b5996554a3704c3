"""Quadratic dynamics, the form that the Navier–Stokes equations keep when they are projected on a basis."""

from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.base import Array, library_of
from estimators.model.dynamics.nonlinear import NonlinearDynamics


@dataclass(frozen=True, eq=False)
class QuadraticDynamics(NonlinearDynamics):
    """`dx/dt = c + A x + H (x ⊗ x)`, with parameters and controls among the factors, by one RK4 step a snapshot.

    A step costs O(r³). It fails where snapshots lie so far apart that one RK4 step cannot bridge them, and where
    the modes that the basis leaves out matter.

    Attributes:
        operator: The tensor (n, r, n) of `dx_i/dt = Σ_jk h_j operator_jik h_k`, where h is all that `flow` takes.
    """

    operator: np.ndarray

    def flow(self, scaled: Array, fixed: Array) -> Array:
        a = self._rate(scaled, fixed)
        b = self._rate(scaled + a / 2, fixed)
        c = self._rate(scaled + b / 2, fixed)
        return scaled + (a + 2 * (b + c) + self._rate(scaled + c, fixed)) / 6

    def expand(self, state: Array, directions: Array, control: Array) -> tuple[Array, Array, Array]:
        """The slopes are the RK4 step's exact derivatives, and the bends come from the midpoint rule.

        That takes k products with the operator, where divided differences take 8k.
        """
        library, (count, rank, _) = library_of(state), self.operator.shape
        symmetric = (self.operator + self.operator.swapaxes(0, 2)).swapaxes(1, 2).reshape(count, -1)
        # The state is the first row of the points, and the directions follow. It is carried along as a direction of
        # half its length would be, since the rate is half of what its Jacobian makes of the factors.
        scaled, fixed = self.arguments(state.clip(*self.bounds), control)
        first = library.concatenate([scaled[:, None], directions[..., :rank] / self.scale], 1)
        padding = library.zeros_like(directions[..., :1]) + library.zeros_like(fixed[:, None, self.size - rank :])
        rest = library.concatenate([fixed[:, None], library.concatenate([directions[..., rank:], padding], -1)], 1)
        halves = library.asarray(np.r_[0.5, np.ones(directions.shape[1])][:, None], dtype=state.dtype)
        rates, stages = [library.zeros_like(first)], []
        for length in (0, 0.5, 0.5, 1):
            points = library.concatenate([first + length * rates[-1], rest], -1)
            jacobian = (points[:, 0] @ symmetric).reshape(-1, count, rank)
            rates.append(halves * (points @ jacobian))
            stages.append((points[:, 1:], jacobian[:, :rank]))
        moved = (first + (rates[1] + 2 * (rates[2] + rates[3]) + rates[4]) / 6) * self.scale
        midway, jacobian = stages[2]
        bends = (midway[..., None, :] @ (midway @ symmetric).reshape(*midway.shape, rank))[..., 0, :] / 2
        bends, carried = (bends + bends @ jacobian / 2) * self.scale, directions[..., rank:]
        middle = (moved[:, 0] + self.offset).clip(*self.bounds[:, :rank])
        parts = (middle, state.clip(*self.bounds)[:, rank:]), (moved[:, 1:], carried), (bends, 0 * carried)
        return tuple(library.concatenate(part, -1) for part in parts)

    def _rate(self, scaled: Array, fixed: Array) -> Array:
        factors, (count, rank, _) = library_of(scaled).concatenate([scaled, fixed], -1), self.operator.shape
        matrices = (factors @ self.operator.reshape(count, -1)).reshape(-1, rank, count)
        return (matrices @ factors[:, :, None])[:, :, 0]
