"""The forced Burgers equation on the periodic unit interval, the paper's first benchmark.

u_t + u u_x − ν u_xx = Σ_{m=1,3,5} 2 sin(m ω t − 2πx), with ν = 0.01 + 0.09 μ and ω = (0.2 + 0.2 μ) π.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from data import trajectories
from data.layout import Layout
from data.support.cache import cached
from data.support.errors import log
from data.systems import Split
from data.systems.shared import ring_sensors
from data.trajectories import Dataset, Trajectory

RANK = 10
STARTS = 20
IN_PAPER = True  # so the data are neither centred nor scaled
POINTS = 256
DT = 0.05
SUBSTEPS = 50
SETTLED = 50.0
SNAPSHOTS = 201
MU = {
    "train": [i / 10 for i in range(11)],
    "validation": [0.025, 0.225, 0.375, 0.525, 0.675, 0.875],
    "test": [(2 * i + 1) / 20 for i in range(10)],
}
X = np.arange(POINTS) / POINTS
LAYOUT = Layout((POINTS,), ("x",), {"x": X}, variables=("u",), dt=DT)

sensors = ring_sensors


class Solver:
    """Fourier collocation with integrating-factor RK4, for several values of μ at once, from rest at t = 0.

    A substep costs eight FFTs for each μ. The advection is explicit and not dealiased, so a much smaller viscosity or a
    much stronger force would need more points and substeps.
    """

    def __init__(self, mu: Sequence[float]) -> None:
        values = np.asarray(mu, dtype=float)[:, None]
        wavenumbers = 2 * np.pi * np.arange(POINTS // 2 + 1)
        self._frequencies = (0.2 + 0.2 * values) * np.pi * np.array([1, 3, 5])
        self._damping = (0.01 + 0.09 * values) * wavenumbers**2
        self._advection = -0.5j * wavenumbers
        self._advection[-1] = 0  # the Nyquist mode has no derivative on the grid
        self._spectrum = np.zeros((len(values), len(wavenumbers)), dtype=complex)
        self._steps = 0

    @property
    def field(self) -> np.ndarray:
        """The present velocity u, of shape (len(mu), POINTS)."""
        return fft.irfft(self._spectrum)

    def settle(self, until: float) -> None:
        """Go on to the time `until`. The flow forgets its past within a few time units, so early steps are coarse."""
        while self._steps < round(until / DT):
            self.advance(substeps=SUBSTEPS if until - self._steps * DT < 6 else 8)

    def advance(self, force: np.ndarray | None = None, substeps: int = SUBSTEPS) -> np.ndarray:
        """Go on by one snapshot, under an extra `force` (len(mu), POINTS) that is held meanwhile."""
        h, decay, v = DT / substeps, np.exp(-self._damping * DT / substeps / 2), self._spectrum
        rate = self._rate(None if force is None else fft.rfft(force), substeps)
        for i in range(substeps):
            a = rate(v, 2 * i)
            b = rate(decay * (v + h / 2 * a), 2 * i + 1)
            v = decay * v
            c = rate(v + h / 2 * b, 2 * i + 1)
            d = rate(decay * (v + h * c), 2 * i + 2)
            v = decay * (v + h / 6 * (decay * a + 2 * (b + c))) + h / 6 * d
        self._spectrum = v
        self._steps += 1
        return self.field

    def _rate(self, extra: np.ndarray | None, substeps: int) -> Callable[[np.ndarray, int], np.ndarray]:
        """The spectrum's rate of change without diffusion, at each half substep of the coming snapshot."""
        times = (self._steps + np.arange(2 * substeps + 1) / (2 * substeps)) * DT
        # 2 sin(θ − 2πx) lies wholly in the first Fourier mode, with coefficient i n exp(−iθ).
        forcing = 1j * POINTS * np.exp(-1j * times[:, None, None] * self._frequencies).sum(-1)

        def rate(spectrum: np.ndarray, half_step: int) -> np.ndarray:
            change = self._advection * fft.rfft(fft.irfft(spectrum) ** 2)
            change[:, 1] += forcing[half_step]
            return change if extra is None else change + extra

        return rate


def simulate(mu: Sequence[float], start: float = SETTLED, snapshots: int = SNAPSHOTS) -> Dataset:
    """Solve one trajectory for each μ, recorded from the time `start` on."""
    solver = Solver(mu)
    solver.settle(start)
    states = np.stack([solver.field] + [solver.advance() for _ in range(snapshots - 1)], axis=1)
    times = start + DT * np.arange(snapshots)
    runs = (Trajectory(f"mu={m:g}", z, {"mu": m}, times=times) for m, z in zip(mu, states, strict=True))
    return Dataset(tuple(runs), LAYOUT, "burgers")


def dataset(split: Split) -> Dataset:
    """The split's trajectories. All splits are solved together, since a batch costs little more than one."""
    every = sorted(mu for values in MU.values() for mu in values)

    def make(path: Path) -> None:
        log.info("Solving the Burgers equation for %d values of mu. The result is cached.", len(every))
        trajectories.write(path, simulate(every))

    settings = {"mu": every, "points": POINTS, "dt": DT, "substeps": SUBSTEPS, "from": SETTLED, "count": SNAPSHOTS}
    stored = trajectories.read(cached("burgers", settings, make))
    chosen = tuple(run for run in stored.trajectories if run.parameters["mu"] in MU[split])
    return replace(stored, trajectories=chosen, source=f"burgers ({split})")
