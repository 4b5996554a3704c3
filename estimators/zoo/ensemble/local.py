"""Finding a problem's local dynamics: a short trial of each kind of law, and the full fit of the better one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from data.support.errors import log
from estimators.identification.local.fit import LocalFit, free_run_misses
from estimators.identification.local.geometry import Geometry, GridReading
from estimators.identification.local.networks import NETWORKS
from estimators.model.dynamics.local import LocalDynamics
from estimators.numerics.comparison import choose, mean_error
from estimators.zoo.candidate import Remember, Request
from estimators.zoo.ensemble.assembly import Material


@dataclass(frozen=True, eq=False)
class LocalModels:
    """Fits each model only once, and keeps it in the run's folder for a run that is stopped and goes on.

    Attributes:
        trial_share: The share of the second stage's iterations that a trial takes.
        clearly_right: A law whose free run misses less than this share of the field's change needs no rival.
    """

    material: Material
    request: Request
    remember: Remember
    full: LocalFit
    trial_share: float = 0.08
    clearly_right: float = 0.05

    @cached_property
    def geometry(self) -> Geometry:
        """The grid, with the boundaries that were asked for or that the data show."""
        decoder, train = self.material.decoder, self.material.train
        sample = train.states[train.starts(256, 0), : decoder.rank]
        geometry = GridReading().geometry(decoder.layout, decoder.valid, sample, self.request.boundaries)
        advice = " To change that, give --boundaries." * (self.request.boundaries is None)
        log.info("Local dynamics take the directions as: %s.%s", geometry.boundaries, advice)
        return geometry

    @cached_property
    def trials(self) -> dict[str, np.ndarray]:
        """The misses of each kind's free run after a short fit, from the cheaper kind on."""
        short, misses = replace(self.full, iterations=round(self.trial_share * self.full.iterations)), {}
        for kind in NETWORKS:
            misses[kind] = self.misses(self._fitted(kind, short, "trial"))
            log.info("A short fit with %s operators misses %.3g of the field's change.", kind, mean_error(misses[kind]))
            if mean_error(misses[kind]) < self.clearly_right:
                break
        return misses

    @cached_property
    def best(self) -> LocalDynamics:
        """The full fit of the kind that did better in its trial."""
        kind = list(self.trials)[choose(self.trials.values())]
        log.info("Fitting local dynamics with %s operators.", kind)
        return self._fitted(kind, self.full, "full")

    def misses(self, dynamics: LocalDynamics) -> np.ndarray:
        """Those of a free run on the validation data, as a share of the field's change."""
        return free_run_misses(dynamics, self.material.validation)

    def _fitted(self, kind: str, fit: LocalFit, stage: str) -> LocalDynamics:
        material, geometry, seed = self.material, self.geometry, self.request.seed
        name = "-".join(["local", kind, stage, "".join(map(str, geometry.domain.periodic.astype(int)))])
        dynamics = self.remember(name, lambda: fit.fit(kind, geometry, material.decoder, material.train, seed))
        assert isinstance(dynamics, LocalDynamics)
        return dynamics
