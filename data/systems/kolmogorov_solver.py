"""A pseudo-spectral solver for two-dimensional flow on a periodic square of side 2π, forced by `sin 4y` along x."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft


@dataclass(frozen=True)
class KolmogorovFlow:
    """The vorticity equation `ω_t + u·∇ω = ∇²ω / Re − n cos n y`, on fields (..., x, y).

    Products are dealiased by the 2/3 rule. Viscosity is integrated exactly, and the rest by classical Runge–Kutta.

    Attributes:
        points: The number of points along each side.
        forcing: n, the wavenumber of the force.
        courant: The time step in cells, for a speed of 1. The flow's speed stays below about 3.
    """

    points: int = 48
    reynolds: float = 40.0
    forcing: int = 4
    courant: float = 0.25

    @cached_property
    def _operators(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """In Fourier space: the modes that are kept, |k|², ω → (u, v), (v² − u², u v) → −u·∇ω, and the force's curl."""
        kx, ky = fft.fftfreq(self.points, 1 / self.points)[:, None], fft.rfftfreq(self.points, 1 / self.points)[None]
        kept, squared = 3 * np.maximum(abs(kx), ky) < self.points, kx**2 + ky**2
        velocity = np.stack(np.broadcast_arrays(1j * ky, -1j * kx)) / np.maximum(squared, 1)
        # For a flow without divergence, u·∇ω = ∂xy (v² − u²) + (∂xx − ∂yy) (u v), which saves a transform.
        advection = kept * np.stack([kx * ky, kx**2 - ky**2])
        y = np.arange(self.points) * 2 * np.pi / self.points
        curl = fft.rfft2(np.tile(-self.forcing * np.cos(self.forcing * y), (self.points, 1)))
        return kept, squared, velocity, advection, kept * curl

    def advance(self, vorticity: np.ndarray, time: float) -> np.ndarray:
        """The vorticity after `time`."""
        kept, squared, velocity, advection, curl = self._operators
        steps = math.ceil(time / (self.courant * 2 * np.pi / self.points))
        h, shape = time / steps, vorticity.shape[-2:]
        decay = np.exp(-squared * h / (2 * self.reynolds))

        def rate(spectrum: np.ndarray) -> np.ndarray:
            u, v = (fft.irfft2(each * spectrum, shape) for each in velocity)
            return advection[0] * fft.rfft2(v * v - u * u) + advection[1] * fft.rfft2(u * v) + curl

        spectrum = kept * fft.rfft2(vorticity)
        for _ in range(steps):
            halfway, first = decay * spectrum, decay * rate(spectrum)
            second = rate(halfway + h / 2 * first)
            third = rate(halfway + h / 2 * second)
            fourth = rate(decay * (halfway + h * third))
            spectrum = decay * (halfway + h / 6 * (first + 2 * (second + third))) + h / 6 * fourth
        return fft.irfft2(spectrum, shape)

    def dissipation(self, vorticity: np.ndarray) -> np.ndarray:
        """The rate (...) at which viscosity takes kinetic energy, per unit of area."""
        return (vorticity**2).mean((-2, -1)) / self.reynolds
