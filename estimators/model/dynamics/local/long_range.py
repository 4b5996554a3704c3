"""A law whose operators are convolutions by FFT, so that a point can feel the whole domain, as through a pressure."""

from dataclasses import dataclass

import numpy as np

from estimators.model.dynamics.base import Array, library_of
from estimators.model.dynamics.local.domain import Domain
from estimators.model.dynamics.local.law import Equation, Law


@dataclass(frozen=True, eq=False)
class LongRangeLaw(Law):
    """`dz/dt = b + L∗z + R∗q(P∗z)`, where ∗ is a convolution and q a few quadratic forms at each point.

    P makes c fields, such as velocities, and q makes f fields from those, such as fluxes. A stage of a step costs c + f
    transforms. Each variable's own linear term is integrated exactly. Between walls, the field is continued by its
    mirror image, which doubles the cost for each such direction.

    Filters are given at the wavenumbers `K` of a real FFT of the continued field.

    Attributes:
        band: 1 (*K) at the wavenumbers that the data hold, and else 0.
        growth: Each variable's own part of L, for each input, (j, variables, *K).
        coupling: The rest of L, (variables, variables, *K).
        analysis: P, (variables, c, *K).
        factors: The weights (2 h, c) of the two factors of each of h products.
        mixing: The weights (j, f, h) that add up those products, for each input.
        synthesis: R, (f, variables, *K).
        mirror: The gain and the offset (d, 2, variables) of the mirror image along each direction. A gain of 1 suits a
            variable that does not flow through the wall, and −1 one that is held there.
    """

    band: Array
    growth: Array
    coupling: Array
    analysis: Array
    factors: Array
    mixing: Array
    synthesis: Array
    mirror: Array

    name = "long-range"

    def equation(self, fields: Array, inputs: Array) -> Equation:
        domain = self.domain
        transforms, shape, axes = _transforms(fields), continued_shape(domain), tuple(range(-len(domain.shape), 0))
        count, products = len(fields), len(self.factors) // 2
        inputs = inputs[:1] if inputs.shape[1] == 1 else inputs  # with nothing to steer it, all share one law
        mixing = _weighted(inputs, self.mixing)
        forcing = transforms.rfftn(self._continued(_weighted(inputs, self.forcing), 0), shape, axes) * self.band

        def rate(spectrum: Array) -> Array:
            filtered = transforms.irfftn(_filtered(spectrum, self.analysis), shape, axes)
            factors = self.factors @ filtered.reshape(count, filtered.shape[1], -1)
            forms = (mixing @ (factors[:, :products] * factors[:, products:])).reshape(count, -1, *shape)
            total = _filtered(transforms.rfftn(forms, shape, axes), self.synthesis) + forcing
            return total + _filtered(spectrum, self.coupling) if domain.variables > 1 else total

        def as_fields(spectrum: Array) -> Array:
            return transforms.irfftn(spectrum, shape, axes)[(..., *map(slice, domain.shape))]

        start = transforms.rfftn(self._continued(fields, 1), shape, axes) * self.band
        return Equation(start, _weighted(inputs + 0j, self.growth), rate, as_fields)

    def _continued(self, fields: Array, offset: int) -> Array:
        """The fields, followed by their mirror image along each direction that ends in walls. A rate has no offset."""
        library, dimensions = library_of(fields), len(self.domain.shape)
        for axis in np.flatnonzero(~self.domain.periodic).tolist():
            gain, shift = self.mirror[axis].reshape(2, -1, *[1] * dimensions)
            fields = library.concatenate([fields, gain * library.flip(fields, (2 + axis,)) + offset * shift], 2 + axis)
        return fields


def continued_shape(domain: Domain) -> tuple[int, ...]:
    """The shape of the periodic field that holds the domain and its mirror images."""
    return tuple(size if wraps else 2 * size for size, wraps in zip(domain.shape, domain.periodic, strict=True))


def _transforms(array: Array) -> Array:
    """The module of FFTs for this array. SciPy's keeps to single precision, and is faster than NumPy's."""
    if not isinstance(array, np.ndarray):
        return library_of(array).fft
    from scipy import fft  # slow to import, and every other estimator loads without it

    return fft


def _weighted(inputs: Array, terms: Array) -> Array:
    """The sum (N, ...) of the terms (j, ...), each times its input (N, j)."""
    return (inputs @ terms.reshape(len(terms), -1)).reshape(len(inputs), *terms.shape[1:])


def _filtered(spectra: Array, filters: Array) -> Array:
    """The spectra (N, b, *K) that a matrix of filters (a, b, *K) makes from spectra (N, a, *K)."""
    if not isinstance(spectra, np.ndarray):  # PyTorch pays for each operation, and NumPy for each value in memory
        return spectra * filters[0] if len(filters) == 1 else (spectra[:, :, None] * filters).sum(1)
    total = spectra[:, :1] * filters[0]
    for index in range(1, len(filters)):
        total += spectra[:, index, None] * filters[index]
    return total
