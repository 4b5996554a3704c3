"""The parameters that a device's readings decide, and the innovations of an estimator under any choice of them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from estimators.base import Companions
from estimators.device.campaign import Campaign, Stretches
from estimators.device.replay import replay
from estimators.device.sensors.likelihood import Innovations, Likelihood, whiten
from estimators.device.sensors.operators import operators
from estimators.device.signals import without_errors
from estimators.model.blocks import Blocks
from estimators.model.dynamics.changed import ChangedDynamics
from estimators.model.state_space import StateSpaceModel
from estimators.model.tensors import TensorDynamics
from estimators.monitor.corrected import SensorErrors
from estimators.monitor.forecast import ModelForecast
from estimators.monitor.past import EpisodePast
from estimators.monitor.smoothing import BackwardSmoother
from estimators.program.design import FilterDesign
from estimators.program.runner import ProgramEstimator
from estimators.zoo.kalman.design import Stored, rebuilt
from estimators.zoo.kalman.filter import Gaussian, KalmanFilter
from estimators.zoo.kalman.guided import GuidedFilter
from estimators.zoo.step import Step

MOST_DELAY = 20.0  # in steps: undoing a longer lag would leave only noise
NO_NOISE = -30.0  # the logarithm of a share that adds nothing


@dataclass(frozen=True, eq=False)
class Changes:
    """Parameters in units of their prior's standard deviations, and what they stand for.

    The blocks are `offsets` and `lags`, and for an estimator with a filter's design `noises` and `dynamics`. The
    noises are logarithms: of the share of each mode's variance that is added to Q, of a factor on Q, and of factors on
    R. The dynamics are the weights of the `operators`.

    Attributes:
        estimates: The estimator's coordinates (N, r) along the logs, and `errors` (N, p) its errors of prediction.
        doubt: The share of the training data's covariance that is added to that of a guide's error.
    """

    campaign: Campaign
    estimator: ProgramEstimator
    estimates: np.ndarray
    errors: np.ndarray
    doubt: float = 0.0

    @cached_property
    def design(self) -> FilterDesign | None:
        """The filter's design, unless its sensors move, or are so many that it takes their noises as independent."""
        design = None if self.estimator.setup.position_names else self.estimator.companions.design
        if design and (errors := design.guide_errors):
            covariances = errors.covariances + self.doubt * design.model.initial
            design = replace(design, guide_errors=replace(errors, covariances=covariances))
        return design if design and design.model.measurement.ndim == 2 else None

    @cached_property
    def blocks(self) -> Blocks:
        """The parts of a choice of the parameters."""
        sensors = len(self._groups)
        blocks = Blocks.of(offsets=sensors, lags=sensors)
        return blocks + Blocks.of(noises=2 + sensors, dynamics=len(self._operators)) if self.design else blocks

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the readings, with the parameters' prior and bounds."""
        settings, blocks = self.campaign.settings, self.blocks
        neutral, precisions = np.zeros(blocks.size), np.ones(blocks.size)
        bounds = np.outer([-10, 10], precisions).astype(float)
        bounds[:, blocks["lags"]] = [[0], [MOST_DELAY / settings.usual_delay]]
        if self.design:
            added = blocks["noises"].start
            precisions[blocks["noises"]], precisions[added] = 0.1, 1e-3
            neutral[added], bounds[:, added] = NO_NOISE, (NO_NOISE, 0)
        return Likelihood(self._innovations, neutral, precisions, bounds, settings.evidence)

    def sensor_errors(self, choice: np.ndarray) -> SensorErrors:
        """The offsets and the lags (..., p) of choices (..., n)."""
        parts, settings = self.blocks.split(choice), self.campaign.settings
        pattern = self.estimator.setup.deviations * settings.usual_offset
        if len(self._groups) < len(pattern):
            pattern = np.nanmean(np.where(np.isfinite(self.errors).any(0), self.errors, 0), 0)
        delays = settings.usual_delay * parts["lags"] @ self._groups
        return SensorErrors(parts["offsets"] @ self._groups * pattern, delays / (1 + delays))

    def model(self, choice: np.ndarray) -> StateSpaceModel:
        """The filter's model for a choice (n,). For choices (B, n), its changed arrays get that leading axis."""
        assert self.design
        model, parts, rank = self.design.model, self.blocks.split(choice), self.design.model.rank
        added, process, measurement = np.split(np.exp(parts["noises"]), [1, 2], -1)
        variances = np.diag(model.deviation**2 * (np.arange(model.blocks.size) < rank)) / self.design.tuning.process
        # Undoing a lag amplifies the noise. Allowing for that here keeps the two parameters apart.
        lags = self.sensor_errors(choice).lags
        deviations = np.sqrt((measurement @ self._groups) * (1 + lags**2)) / (1 - lags)
        dynamics = model.dynamics
        if parts["dynamics"].any():
            weights = self.campaign.settings.usual_change * parts["dynamics"]
            half = np.zeros((*choice.shape[:-1], model.blocks.size + 1, model.blocks.size))
            half[..., [*range(rank), -1], :rank] = np.tensordot(weights, self._operators, 1) / 2
            matrix, shift = np.eye(model.blocks.size) + half[..., :-1, :], half[..., -1:, :]
            dynamics = ChangedDynamics(dynamics.control_origin, dynamics, matrix, shift)
        return replace(
            model,
            dynamics=dynamics,
            process=process[..., None] * model.process + added[..., None] * variances,
            measurement=deviations[..., None] * model.measurement * deviations[..., None, :],
        )

    def retuned(self, choice: np.ndarray) -> ProgramEstimator:
        """The estimator with the filter of this choice (n,). Its state is laid out as before."""
        estimator, companions = self.estimator, self.estimator.companions
        if self.design is None:
            return estimator
        design, inputs = replace(self.design, model=self.model(choice)), len(estimator.setup.input_names)
        step = rebuilt(design)
        program, back = step.traced(len(estimator.sensors), inputs), step.traced_smoother(inputs)
        forecaster = companions.forecaster
        if isinstance(forecaster, ModelForecast) or design.model.dynamics is not self.design.model.dynamics:
            forecaster = ModelForecast(design.model.dynamics, design.model.rank)
        smoother = (
            BackwardSmoother(back)
            if back and isinstance(companions.smoother, BackwardSmoother)
            else companions.smoother
        )
        return ProgramEstimator(
            estimator.setup,
            program if estimator.program.double else program.in_single_precision(),
            replace(companions, design=design, forecaster=forecaster, smoother=smoother),
        )

    @cached_property
    def _groups(self) -> np.ndarray:
        """The map (g, p) from parameters to readings. Many readings share one, and the pattern of their mean errors."""
        count = len(self.estimator.sensors)
        return np.eye(count) if count <= self.campaign.settings.separate_sensors else np.ones((1, count))

    @cached_property
    def _operators(self) -> np.ndarray:
        """Each scaled so that, along the logs, it moves a state about as far as a step does."""
        maps, states = operators(self.estimator.rom.decoder), self.estimates[:: 1 + len(self.estimates) // 1000]
        sizes = np.sqrt(((np.pad(states, [(0, 0), (0, 1)], constant_values=1) @ maps) ** 2).sum(-1).mean(-1))
        step, real = np.linalg.norm(np.diff(self.estimates, axis=0), axis=1).mean(), sizes > 1e-6 * sizes.max()
        return maps[real] * (step / sizes[real])[:, None, None]

    def _innovations(self, choices: np.ndarray, stretches: Stretches) -> Innovations:
        count, settling = len(choices), self.campaign.settings.settling_share
        choices = np.repeat(choices, len(stretches.rows), 0)
        readings, inputs = (np.tile(part, (count, 1, 1)) for part in (stretches.readings, stretches.inputs))
        offsets, lags = (torch.tensor(part[:, None]) for part in vars(self.sensor_errors(choices)).values())
        clean, shown = without_errors(EpisodePast(), torch.tensor(readings), offsets, lags)
        span, known = np.s_[:, math.ceil(settling * readings.shape[1]) :], np.isfinite(readings)
        with np.errstate(all="ignore"):
            if self.design:
                errors, covariance = (part[span] for part in self._filtered(choices, clean, torch.tensor(inputs)))
            else:
                plain = ProgramEstimator(
                    self.estimator.setup,
                    self.estimator.program,
                    Companions(forecaster=self.estimator.companions.forecaster),
                )
                errors = replay(
                    plain,
                    clean.numpy(),
                    inputs,
                    self.campaign.references.only(np.zeros(len(self.campaign.references), bool)),
                ).errors[span]
            errors = np.where(known[span], np.nan_to_num(errors, nan=1e30, posinf=1e30, neginf=-1e30), np.nan)
            if not self.design:
                covariance = _covariances(errors.reshape(count, -1, errors.shape[-1]), self.campaign.settings.signals)
                covariance = np.repeat(covariance, len(stretches.rows), 0)[:, None]
            whitened, log_scales = whiten(errors, covariance)
        log_scales += np.log(np.asarray(shown))[span]
        return Innovations(*(part.reshape(count, -1, part.shape[-1]) for part in (whitened, log_scales)))

    @torch.inference_mode()
    def _filtered(self, choices: np.ndarray, readings: Tensor, inputs: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """The innovations (B, T, p) and their covariances or variances, with a filter of its own for each episode."""
        assert self.design
        design, model = self.design, self.model(choices)
        watched = _Watched(design.model, design.tuning)
        step: Step = watched
        watched.dynamics = TensorDynamics(model.dynamics)
        watched.process = watched.process + torch.tensor(design.tuning.process * (model.process - design.model.process))
        watched.measurement = torch.tensor(design.tuning.measurement * model.measurement)
        if design.guide and design.guide_errors:
            step = GuidedFilter(watched, Stored(design.guide), design.guide_errors)
        state, errors, covariances = readings.new_zeros(len(readings), step.state_size), [], []
        few = readings.shape[-1] <= self.campaign.settings.signals
        for now, known in zip(readings.unbind(1), inputs.unbind(1), strict=True):
            state = step(state, now, known)
            error, covariance = watched.innovations(now, known)
            errors.append(error)
            covariances.append(covariance if few else covariance.diagonal(0, -2, -1).clone())
        return torch.stack(errors, 1).numpy(), torch.stack(covariances, 1).numpy()


class _Watched(KalmanFilter):
    """A filter that shows its last prediction. Its prior would not do, since a guide has seen the readings."""

    predicted: Gaussian

    def predict(self, state: Tensor, controls: Tensor) -> tuple[Gaussian, Tensor]:
        self.predicted, cross = super().predict(state, controls)
        return self.predicted, cross

    def innovations(self, readings: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        """The scaled readings less that prediction, and the covariance of this."""
        readings, change = self.state_space.observation.present(readings, controls)
        (mean, covariance), sensitivity = self.predicted, self.sensitivity
        if isinstance(change, Tensor):
            sensitivity = sensitivity + torch.nn.functional.pad(
                change / self.scale[:, None], (0, self.size - change.shape[-1])
            )
        errors = (readings - self.offset) / self.scale - (sensitivity @ mean[..., None])[..., 0]
        return errors, sensitivity @ covariance @ sensitivity.mT + self.measurement


def _covariances(errors: np.ndarray, most: int) -> np.ndarray:
    """The covariances (B, p, p) of errors (B, N, p), or their variances if p is over `most`. Spikes are cut down."""
    seen = np.isfinite(errors)
    limits = 5 * np.nanquantile(np.where(seen.any(1, keepdims=True), np.abs(errors), 1), 0.75, 1, keepdims=True)
    errors = np.where(seen, errors.clip(-limits, limits), 0) / np.sqrt(seen.sum(1, keepdims=True).clip(1))
    variances = (errors**2).sum(1) + 1e-200
    return (
        variances
        if errors.shape[-1] > most
        else errors.mT @ errors + 1e-6 * variances[:, None] * np.eye(errors.shape[-1])
    )
