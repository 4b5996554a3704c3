"""The trainable form of each law: a PyTorch module that builds the law from its weights."""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from scipy import fft
from torch import nn

from estimators.model.dynamics.local.domain import Domain
from estimators.model.dynamics.local.law import Law
from estimators.model.dynamics.local.long_range import LongRangeLaw, continued_shape
from estimators.model.dynamics.local.stencil import StencilLaw


class Trainable(nn.Module, ABC):
    """The weights of a law with so many `inputs`. They start near the law by which nothing changes.

    The forcing is no parameter: the misses are its gradient, and the fit moves it by those.
    """

    def __init__(self, domain: Domain, inputs: int) -> None:
        super().__init__()
        self.domain, self.inputs = domain, inputs
        self.forcing = torch.zeros(inputs, *domain.valid.shape)

    @abstractmethod
    def law(self, substeps: int) -> Law:
        """The law, on tensors that carry gradients."""


class LongRangeNetwork(Trainable):
    """One small network of the wavenumber gives every filter, so that wavenumbers with little energy are learned too.

    Each filter is that network's output times a power of the wavenumber, which suits derivatives and their inverses.
    """

    def __init__(self, domain: Domain, inputs: int, sample: np.ndarray, width: int = 32) -> None:
        super().__init__(domain, inputs)
        dimensions, variables, shape = len(domain.shape), domain.variables, continued_shape(domain)
        # A conservation law has a flux of each variable in each direction, carried by a velocity.
        self.fields, self.forms = variables + dimensions + 1, max(2, variables * dimensions)
        products = 2 * self.forms
        ticks = [fft.fftfreq(size) for size in shape[:-1]] + [fft.rfftfreq(shape[-1])]
        waves = np.stack(np.meshgrid(*ticks, indexing="ij"), -1)
        band, typical = _band(sample, domain, waves)
        self.spectrum_shape, self.band = band.shape, torch.tensor(band, dtype=torch.float32)
        self.kept = torch.tensor(np.flatnonzero(band))
        waves = waves[band] / domain.spacing / typical
        length = np.linalg.norm(waves, axis=1, keepdims=True)
        logarithm = np.log(np.maximum(length, length[length > 0].min() / 2))
        direction = waves / np.exp(logarithm)
        both = [np.hstack([sign * direction, logarithm, length / length.max()]) for sign in (1, -1)]
        self.features = torch.tensor(np.stack(both), dtype=torch.float32)
        self.logarithm = torch.tensor(logarithm, dtype=torch.float32)
        self.counts = [inputs * variables, variables**2, variables * self.fields, self.forms * variables]
        first = nn.Linear(dimensions + 2, width)
        self.hidden = nn.Sequential(first, nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.output = nn.Linear(width + dimensions, 2 * sum(self.counts))
        self.powers = nn.Parameter(torch.tensor(np.repeat([1, 0, -0.5, 1], self.counts), dtype=torch.float32))
        self.factors = nn.Parameter(torch.randn(2 * products, self.fields) / math.sqrt(self.fields))
        self.mixing = nn.Parameter(torch.randn(inputs * self.forms, products) / math.sqrt(products))
        self.mirror = nn.Parameter(torch.zeros(dimensions * 2 * variables))
        with torch.no_grad():
            first.weight.mul_(3)
            gains = torch.tensor(np.repeat([0, 0, 3, 0.3], self.counts)).repeat(2)
            self.output.weight.mul_(gains[:, None])
            self.output.bias.mul_(gains)
            self.mixing[self.forms :] = 0

    def law(self, substeps: int) -> LongRangeLaw:
        variables, dimensions, shape = self.domain.variables, len(self.domain.shape), self.spectrum_shape
        layer = torch.cat([self.hidden(self.features), self.features[..., :dimensions]], -1)
        (even, odd), (even_opposite, odd_opposite) = (part.chunk(2, 1) for part in self.output(layer))
        size = torch.exp(self.logarithm * self.powers) / 2
        # A real field's filter has an even real part and an odd imaginary one.
        values = torch.complex((even + even_opposite) * size, (odd - odd_opposite) * size).T
        filters = values.new_zeros(len(values), math.prod(shape)).index_copy(1, self.kept, values)
        growth, coupling, analysis, synthesis = filters.split(self.counts)
        return LongRangeLaw(
            self.domain,
            substeps,
            self.forcing,
            self.band,
            0.3 * growth.reshape(-1, variables, *shape),  # it acts through an exponential, so it takes smaller steps
            coupling.reshape(variables, variables, *shape),
            analysis.reshape(variables, -1, *shape),
            self.factors,
            self.mixing.reshape(self.inputs, self.forms, -1),
            synthesis.reshape(-1, variables, *shape),
            self.mirror.reshape(dimensions, 2, variables),
        )


def _band(sample: np.ndarray, domain: Domain, waves: np.ndarray) -> tuple[np.ndarray, float]:
    """The wavenumbers that hold more than round-off, and the root mean square wavenumber, by energy."""
    for axis in np.flatnonzero(~domain.periodic).tolist():
        sample = np.concatenate([sample, np.flip(sample, 2 + axis)], 2 + axis)
    power = (np.abs(fft.rfftn(sample, axes=range(2, sample.ndim))) ** 2).mean((0, 1))
    band = power > 1e-12 * power.sum() if domain.periodic.all() else np.ones(power.shape, bool)
    band.flat[0] = True
    return band, math.sqrt((power * ((waves / domain.spacing) ** 2).sum(-1)).sum() / power.sum())


class StencilNetwork(Trainable):
    """The network of a stencil law. It sees each variable, and its differences to the neighbours in their own units."""

    def __init__(self, domain: Domain, inputs: int, sample: np.ndarray, width_each: int = 8) -> None:
        super().__init__(domain, inputs)
        variables, block, width = domain.variables, len(domain.neighbours), width_each * max(2, domain.variables)
        around = sample.reshape(len(sample), variables, -1)[:, :, domain.neighbours]
        differences = around - around[:, :, [block // 2]]
        deviations = np.maximum(np.sqrt((differences**2).mean((0, 2, 3))), 1e-3)
        middle = np.eye(block)[block // 2]
        maps = [(np.eye(block) - middle) / (each * math.sqrt(block)) + np.diag(middle) for each in deviations]
        maps.append(np.eye(len(domain.edges) + inputs))
        self.arguments = torch.block_diag(*(torch.tensor(each, dtype=torch.float32) for each in maps))
        # At the start the network sees mostly the point's own values, and the linear part is zero.
        first = torch.randn(width + variables, len(self.arguments))
        first[:, : variables * block] *= 0.1
        first[:, block // 2 : variables * block : block] *= 10 / math.sqrt(variables)
        first[:, variables * block : variables * block + len(domain.edges)] = 0
        first[:, len(self.arguments) - inputs + 1 :] *= 0.1
        first[width:] = 0
        self.first = nn.Parameter(first)
        self.second = nn.Parameter(torch.randn(width, width) / math.sqrt(width))
        self.bias = nn.Parameter(torch.zeros(width))
        self.last = nn.Parameter(torch.zeros(variables, width))

    def law(self, substeps: int) -> StencilLaw:
        first = self.first @ self.arguments
        return StencilLaw(self.domain, substeps, self.forcing, first, self.second, self.bias[:, None], self.last)


NETWORKS = {StencilLaw.name: StencilNetwork, LongRangeLaw.name: LongRangeNetwork}
