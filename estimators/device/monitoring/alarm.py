"""The alarm of a device: symptoms of a fault, each held against the most that it reached on the healthy logs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from estimators.base import Setup
from estimators.device.campaign import Campaign
from estimators.device.regression import regress
from estimators.device.shifts import shifted
from estimators.device.signals import Signals, Span, age_of, bands, held, is_seen
from estimators.monitor.past import EpisodePast, Past

NEIGHBOURS = 8  # so many other sensors predict each one
LARGEST = 1e6  # in standard deviations of the readings; it keeps sums finite
LENIENCE = 4.0  # the thresholds' rise under controls that pass their span by its half-width
CLIMB = 0.2
CLIPPED = 3.0  # in thresholds: one step cannot carry a running mean far, so a spike leaves no lasting alarm


@dataclass(frozen=True, eq=False)
class Parity:
    """Predicts each sensor from the other sensors and the controls, as on the healthy device.

    An estimator explains a worn part away, by another state or other parameters. This regression cannot.

    Attributes:
        origin: The mean (m + p,) of the controls and the readings, and `scale` their standard deviations.
        weights: The map (f, p) from `features` to each reading's miss, with its `bias` (p,).
    """

    origin: np.ndarray
    scale: np.ndarray
    time_scales: tuple[float, ...]
    weights: np.ndarray
    bias: np.ndarray

    def features(self, past: Past, readings: Tensor, controls: Tensor, age: Tensor) -> Tensor:
        """The controls and readings, their bands, and each control times each reading."""
        values = (torch.cat([controls, readings], -1) - torch.tensor(self.origin)) / torch.tensor(self.scale)
        drive, sensed = values.split([controls.shape[-1], readings.shape[-1]], -1)
        products = (drive[..., None] * sensed[..., None, :]).flatten(-2)
        return torch.cat([values, *bands(past, values, age, self.time_scales), products], -1)


@dataclass(frozen=True, eq=False)
class Alarm:
    """Five symptoms for each reading.

    They are the running mean of its miss against the `parity`, that of its residual against the estimate and that of
    the residual's size, the residual at this step, and for how long the reading has not changed.

    Attributes:
        sensing: The map (r, p) from the coordinates to the readings, with their `offset` (p,).
        usual: Each residual's median (p,) on the logs, and `deviations` (p,) each reading's standard deviation.
        thresholds: (5, p), for each symptom.
        loads: The span of the controls on the logs. Beyond it a healthy device misses by more, and thresholds rise.
        settling: The first steps, in which the running means still say more of the start than of the device.
    """

    sensing: np.ndarray
    offset: np.ndarray
    usual: np.ndarray
    deviations: np.ndarray
    parity: Parity | None
    thresholds: np.ndarray
    loads: Span
    settling: float
    memory: int
    release: int

    def __call__(self, past: Past, signals: Signals, readings: Tensor) -> Tensor:
        """Each reading's worst symptom (..., p), as a multiple of its threshold."""
        age = age_of(past, readings)
        misses = torch.zeros_like(readings)
        if self.parity is not None:
            features = self.parity.features(past, self.filled(past, signals), signals[2], age)
            misses = features @ torch.tensor(self.parity.weights) + torch.tensor(self.parity.bias)
        ratios = self.symptoms(past, age, misses, signals[1], readings) / torch.tensor(self.thresholds)
        if len(self.loads.gain):
            beyond = (self.loads(signals[2]).abs().amax(-1, keepdim=True) - 1).clamp(0, 1)
            ratios = ratios / (1 + LENIENCE * past.mean(beyond, 1 / self.memory))[..., None]
        # The further a symptom of wear passes its threshold, the sooner this climbs to twice that, and it fades slowly.
        rate = CLIMB * (ratios[..., 0, :] - 1).clamp(0, 1)
        lasting = past.carried(1 - 1 / self.release - rate, 2 * rate)
        return torch.maximum(lasting, ratios.amax(-2))

    def filled(self, past: Past, signals: Signals) -> Tensor:
        """The readings. A missing one is taken to miss the estimate by as much as its last one did."""
        limit = torch.tensor(np.minimum(self.thresholds[3], LARGEST) * self.deviations + np.abs(self.usual))
        estimated = signals[0] @ torch.tensor(self.sensing) + torch.tensor(self.offset)
        return estimated + held(past, signals[1]).clamp(-limit, limit)

    def symptoms(self, past: Past, age: Tensor, misses: Tensor, residuals: Tensor, readings: Tensor) -> Tensor:
        """The symptoms (..., 5, p). A missing reading leaves its own as they are."""
        seen = is_seen(residuals)
        counted, lost = (seen & (age > self.settling)).to(age.dtype), (~seen).to(age.dtype)
        unusual = (residuals - torch.tensor(self.usual)) / torch.tensor(self.deviations)
        unusual = torch.where(seen, unusual, 0.0).clamp(-LARGEST, LARGEST)
        limit = torch.tensor(CLIPPED * self.thresholds[:3].ravel())
        averaged = torch.cat([misses, unusual, unusual.abs()], -1).clamp(-limit, limit)
        means = past.mean(averaged, torch.cat([counted] * 3, -1) / self.memory).abs()
        same = (readings == past.previous(held(past, readings))).to(age.dtype)
        repeats = past.carried(same + lost, same)
        return torch.cat([means, counted * unusual.abs(), repeats], -1).unflatten(-1, (5, -1))


def fit_alarm(campaign: Campaign, setup: Setup, signals: Sequence[Signals]) -> tuple[Alarm, float]:
    """The alarm for an estimator that gave these signals along the campaign's batches, and its share of the steps."""
    settings, observation, count = campaign.settings, setup.rom.observation, len(setup.sensors)
    residuals = campaign.samples([part[1].numpy() for part in signals])
    time_scales = campaign.time_scales[:2]
    alarm = Alarm(
        sensing=np.nan_to_num(observation.matrix).T,
        offset=np.nan_to_num(observation.offset),
        usual=np.ma.median(np.ma.masked_invalid(residuals), 0).filled(0),
        deviations=np.where(setup.deviations > 0, setup.deviations, 1),
        parity=None,
        thresholds=np.full((5, count), np.inf),
        loads=Span.of(np.vstack([level[0][2].flatten(0, 1) for level in (signals, *shifted(setup, signals))])),
        settling=2 * time_scales[-1],
        memory=settings.alarm_memory,
        release=settings.alarm_release,
    )

    def calibrated(alarm: Alarm, misses: np.ndarray) -> tuple[Alarm, float]:
        found = []
        for batch, (_, own, _), part in zip(campaign.batches, signals, campaign.along(misses), strict=True):
            past, readings = EpisodePast(), torch.tensor(batch.readings)
            found.append(alarm.symptoms(past, age_of(past, own), torch.tensor(part), own, readings).numpy())
        symptoms = np.nan_to_num(campaign.samples(found), nan=LARGEST)
        # A quantile in place of the largest, so that a few wild readings in the logs do not deafen the alarm.
        most = settings.alarm_margin * np.quantile(symptoms, 0.995, 0)
        most[3] *= 2  # a single step scatters much further than a mean
        most[4] = 2 * symptoms[:, 4].max(0) + settings.alarm_memory
        thresholds = np.where(most > 1e-9, most, np.inf)
        share = (symptoms > thresholds)[: len(campaign.readings)].any((1, 2)).mean()
        return replace(alarm, thresholds=thresholds), float(share)

    alarm, share = calibrated(alarm, np.zeros(residuals.shape))
    if count < 2 or setup.position_names:
        return alarm, share
    parity, misses = _fit_parity(campaign, setup, alarm, signals, time_scales)
    return calibrated(replace(alarm, parity=parity), misses)


def _fit_parity(
    campaign: Campaign, setup: Setup, alarm: Alarm, signals: Sequence[Signals], time_scales: tuple[float, ...]
) -> tuple[Parity, np.ndarray]:
    """The parity, and its misses (S, p) on the folds that were left out."""
    count, controls = len(alarm.usual), signals[0][2].shape[-1]
    ages = [age_of(EpisodePast(), part[0]) for part in signals]
    values = campaign.samples([torch.cat([part[2], alarm.filled(EpisodePast(), part)], -1).numpy() for part in signals])
    parity = Parity(values.mean(0), np.where(values.std(0) > 0, values.std(0), 1), time_scales, *np.empty((2, 0)))

    def features_of(level: Sequence[Signals]) -> np.ndarray:
        past, parts = EpisodePast(), zip(level, ages, strict=True)
        return campaign.samples(
            [parity.features(past, alarm.filled(past, part), part[2], age).numpy() for part, age in parts]
        )

    features, *elsewhere = map(features_of, [signals, *shifted(setup, signals)])
    sensor = np.arange(-controls, count)  # which sensor each feature is made from; negative for none
    sensor = np.concatenate([np.tile(sensor, 1 + len(time_scales)), np.tile(np.arange(count), controls)])
    sensed = features[:, controls : controls + count]
    settled = campaign.samples([age.numpy() for age in ages]) > alarm.settling
    targets = np.where(settled & np.isfinite(campaign.readings[campaign.rows]), sensed, np.nan)
    weights, bias, misses = np.zeros((len(sensor), count)), np.zeros(count), np.zeros(sensed.shape)
    for own, likeness in enumerate(np.abs(sensed.T @ sensed)):
        if np.isfinite(targets[:, own]).sum() < campaign.settings.fewest_steps:
            continue
        others = [other for other in np.argsort(-likeness) if other != own][:NEIGHBOURS]
        used = (sensor < 0) | np.isin(sensor, others)
        shifts = [(other[:, used], other[:, [controls + own]]) for other in elsewhere]
        fit = regress(campaign, features[:, used], targets[:, [own]], shifts)
        weights[used, own], weights[controls + own, own], bias[own] = -fit.weights[:, 0], 1, -fit.bias[0]
        misses[:, own] = sensed[:, own] - fit.held_out[:, 0]
    return replace(parity, weights=weights, bias=bias), misses
