"""Trajectories projected on a decoder, once. On a basis, no later training or scoring step touches a whole field."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from data.sensors import Sensors
from data.snapshots import checked_blocks, nothing_measured
from data.support.errors import InputError, log
from data.trajectories import Dataset, Trajectory
from estimators.model.decoder import Decoder
from estimators.model.outputs import Outputs
from estimators.reduction.gaps import Gaps, Missing, filler, missing_values, well_measured, whole_counts

PROBES = 512
# Training data up to this length keep their probes too, so that cross-validation can calibrate intervals on them.
# Longer data have validation data enough.
MOST_PROBED_SNAPSHOTS = 10_000


@dataclass(frozen=True, eq=False)
class Projected:
    """One trajectory of T snapshots and v variables, reduced. With `w = (z − origin) / scale`:

    Attributes:
        overlaps: (T, v, k), as `Decoder.overlaps` gives them. On a basis, `Uᵀ w` over each variable's points.
        energies: (T, v) `‖w‖²`.
        norms: (T, v) `‖z‖²`, in the data's units.
        fluctuations: (T, v) `‖z − mean‖²`, in the data's units.
        readings: (T, p) without added noise; NaN is missing.
        controls: (T, m).
        probes: (T, k) the true values at `probe_points`, against which intervals are checked; NaN at gaps.
        gaps: What was not measured, or None if all was. `overlaps` and `energies` are then those of snapshots whose
            gaps are filled from the basis, while `norms` and `fluctuations` count only the measured values.
        at_sites: For moving sensors, the values (T, v, K) at the sites that their paths go through.
        positions: For moving sensors, where (T, p · d) the `readings` were taken.
        outputs: The true values (T, q) of the run's outputs, if it has any; NaN where they are not known.
        decoder: What it was projected on. Orthonormal modes give None, since their coordinates need no decoder.
    """

    name: str
    parameters: dict[str, float]
    overlaps: np.ndarray
    energies: np.ndarray
    norms: np.ndarray
    fluctuations: np.ndarray
    readings: np.ndarray
    controls: np.ndarray
    probes: np.ndarray
    gaps: Gaps | None = None
    at_sites: np.ndarray | None = None
    positions: np.ndarray | None = None
    outputs: np.ndarray | None = None
    decoder: Decoder | None = None

    def __len__(self) -> int:
        return len(self.energies)

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The coordinates (T, r) that are nearest to the truth: the best that any estimator on this decoder can do."""
        return self.overlaps.sum(1) if self.decoder is None else self.decoder.nearest(self.overlaps)

    @property
    def inputs(self) -> np.ndarray:
        """What a step knows beside its readings: the controls, and then the positions of sensors that move."""
        return self.controls if self.positions is None else np.hstack([self.controls, self.positions])

    @property
    def residuals(self) -> np.ndarray:
        """The squared norm (T,) of what the decoder cannot represent, `‖w − U x‖²` at the nearest coordinates."""
        if self.decoder is not None:
            return np.maximum(self.decoder.squared_errors(self.coordinates, self.overlaps, self.energies).sum(1), 0)
        return np.maximum(self.energies.sum(1) - (self.coordinates**2).sum(1), 0)

    @property
    def known(self) -> np.ndarray:
        """Whether each of the T snapshots was measured well enough to learn from. The others only bridge a gap."""
        return np.ones(len(self), bool) if self.gaps is None else self.gaps.known

    def measured(self, decoder: Decoder) -> np.ndarray:
        """How many values (T, v) of each variable were measured, each counted by its weight."""
        return whole_counts(len(self), decoder) if self.gaps is None else self.gaps.measured

    def squared_errors(self, decoder: Decoder, steps: slice | np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Each variable's squared error (..., v), in the data's units, for estimates (..., r) of these `steps`.

        Only the values that were measured count. An estimate that is not finite has an infinite error.
        """
        with np.errstate(all="ignore"):
            squares = decoder.squared_errors(estimates, self.overlaps[steps], self.energies[steps])
            if self.gaps is not None:
                squares = self.gaps.on_measured(squares, decoder, np.arange(len(self))[steps], estimates)
            return np.where(np.isfinite(squares), np.maximum(squares, 0), np.inf) * decoder.scales**2

    def __getitem__(self, span: slice) -> "Projected":
        """A block of time."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        cut: dict[str, Any] = {name: part[span] for name, part in parts.items() if isinstance(part, np.ndarray | Gaps)}
        return replace(self, **cut)

    def truncated(self, rank: int) -> "Projected":
        """The projection on the leading modes of an orthonormal basis."""
        return replace(self, overlaps=np.ascontiguousarray(self.overlaps[..., :rank]))


def missing_from(runs: list[Projected], decoder: Decoder) -> Missing | None:
    """How much these trajectories lack, or None if they are whole."""
    if all(run.gaps is None for run in runs):
        return None
    counts = np.concatenate([run.measured(decoder).sum(1) for run in runs])
    return Missing(float(1 - counts.mean() / decoder.valid.sum()), int((counts == 0).sum()))


def probe_points(decoder: Decoder) -> np.ndarray:
    """A fixed random sample of the unmasked values, as flat indices."""
    valid = np.flatnonzero(decoder.valid)
    return np.sort(np.random.default_rng(0).choice(valid, min(PROBES, len(valid)), replace=False))


def project(
    dataset: Dataset, decoder: Decoder, sensors: Sensors | None = None, probes: np.ndarray | None = None
) -> list[Projected]:
    """Project every trajectory in one streaming pass. Recorded readings stand in place of `C z`."""
    points = np.empty(0, int) if probes is None else probes
    unused = np.zeros(decoder.layout.size, bool)
    runs = [_project(dataset, run, decoder, sensors, points, unused) for run in with_steps(dataset)]
    if runs and not any(run.known[1:].any() for run in runs):
        raise nothing_measured(dataset)
    if unused.any():
        log.warning(
            f"{dataset.source} has values at {unused.sum()} point{'s' * int(unused.sum() > 1)} that the training data "
            "never measured. They are neither estimated nor scored."
        )
    return runs


def check_projectable(dataset: Dataset, decoder: Decoder, sensors: Sensors | None) -> None:
    """Raise now what `project` would raise, so that a fault in the test data costs no training."""
    known = []
    for run in with_steps(dataset):
        if sensors is not None:
            _recorded(dataset, run, sensors)
        for span, block in checked_blocks(dataset, run, decoder.valid):
            known.append(well_measured(np.isnan(block[0 if span.start else 1 :]), decoder).any())
    if known and not any(known):
        raise nothing_measured(dataset)


def scaled_values(dataset: Dataset, decoder: Decoder, points: np.ndarray) -> np.ndarray:
    """The scaled values w, (N, k), at these flat indices, in the snapshots that `project` takes."""
    blocks = (block for run in with_steps(dataset) for _, block in checked_blocks(dataset, run, decoder.valid))
    values = np.concatenate([block[:, points] for block in blocks])
    # A gap counts as the mean, which tells nothing, so that a point that is often down is a poor place for a sensor.
    return (np.where(np.isnan(values), decoder.mean[points], values) - decoder.origin[points]) / decoder.scale[points]


def with_readings(runs: list[Projected], dataset: Dataset, decoder: Decoder, sensors: Sensors) -> list[Projected]:
    """The projected trajectories of `dataset`, with the readings of sensors that were placed after the projection."""
    return [
        replace(
            run, readings=np.vstack([_measure(sensors, b) for _, b in checked_blocks(dataset, source, decoder.valid)])
        )
        for run, source in zip(runs, with_steps(dataset), strict=True)
    ]


def with_outputs(runs: list[Projected], dataset: Dataset, decoder: Decoder, outputs: Outputs) -> list[Projected]:
    """The projected trajectories of `dataset`, with the true values of the outputs, if there are any."""

    def measured(run: Trajectory) -> np.ndarray:
        blocks = checked_blocks(dataset, run, decoder.valid)
        return np.vstack([outputs.measure(dataset, run, span, block) for span, block in blocks])

    sources = with_steps(dataset)
    return [replace(r, outputs=measured(source)) for r, source in zip(runs, sources, strict=True)] if outputs else runs


def unresolved_variance(dataset: Dataset, runs: list[Projected], decoder: Decoder) -> np.ndarray:
    """The mean square (n,), at each value, of what the projections `runs` miss of `dataset`, in scaled units."""
    total, origin = np.zeros(decoder.layout.size), np.nan_to_num(decoder.origin)
    count = np.full(len(total), sum(map(len, runs)))
    for run, source in zip(runs, with_steps(dataset), strict=True):
        coordinates = run.coordinates
        for span, block in checked_blocks(dataset, source, decoder.valid):
            block -= origin
            block /= decoder.scale
            block -= decoder.expand(coordinates[span])
            if run.gaps is not None:
                missing = np.isnan(block) | ~run.known[span, None] & decoder.valid
                block[missing] = 0
                count -= missing.sum(0)
            total += np.einsum("ti,ti->i", block, block)
    variance = total / np.maximum(count, 1)
    return np.where(count > 0, variance, variance[decoder.valid & (count > 0)].mean())


def with_steps(dataset: Dataset) -> list[Trajectory]:
    """The trajectories that `project` takes: those with at least two snapshots."""
    return [run for run in dataset.trajectories if len(run) > 1]


def _measure(sensors: Sensors, block: np.ndarray) -> np.ndarray:
    """The readings of a block. One that weighs a value in a gap is missing."""
    readings = sensors.measure(block)
    if sensors.matrix is not None and (missing := missing_values(block)) is not None:
        readings[missing @ np.abs(sensors.matrix.T) > 0] = np.nan
    return readings


def _project(
    dataset: Dataset, run: Trajectory, decoder: Decoder, sensors: Sensors | None, points: np.ndarray, unused: np.ndarray
) -> Projected:
    count, steps, mean = len(decoder.scales), len(run), np.nan_to_num(decoder.mean)
    overlaps = np.empty((steps, *decoder.overlaps(np.empty((0, len(mean)))).shape[1:]))
    norms, fluctuations = np.empty((2, steps, count))
    recorded = None if sensors is None else _recorded(dataset, run, sensors)
    readings = np.empty((steps, len(sensors or ()))) if recorded is None else recorded
    probes = np.empty((steps, len(points)))
    gaps, filled = None, np.zeros((2, steps, count))  # the filling's norms and fluctuations
    for span, block in checked_blocks(dataset, run, decoder.valid, unused):
        probes[span] = block[:, points]
        if sensors is not None and recorded is None:
            readings[span] = _measure(sensors, block)
        if (missing := missing_values(block)) is not None:
            if gaps is None:
                gaps, fill = Gaps.none_yet(steps, decoder), filler(dataset, run, decoder)
            amplitudes = fill(block, missing)
            gaps.note(span, missing, amplitudes, decoder)
            departures = decoder.expand(amplitudes) * decoder.scale * missing
            np.copyto(block, mean + departures, where=missing)
            filled[:, span] = decoder.field_norms(block * missing), decoder.field_norms(departures)
        norms[span] = decoder.field_norms(block)
        if not decoder.centred:
            overlaps[span] = decoder.overlaps(block)
        block -= mean
        fluctuations[span] = decoder.field_norms(block)
        if decoder.centred:
            overlaps[span] = decoder.overlaps(block)
    energies = (fluctuations if decoder.centred else norms) / decoder.scales**2
    controls = np.empty((steps, 0)) if run.controls is None else run.controls
    overlaps /= decoder.scales[:, None]  # a variable's overlaps are linear in its own values
    if gaps is not None:
        norms, fluctuations = np.maximum([norms, fluctuations] - filled, 0) * (gaps.measured > 0)
        _bridge(overlaps, energies, gaps, decoder)
    series = (overlaps, energies, norms, fluctuations, readings, controls, probes)
    return Projected(run.name, run.parameters, *series, gaps, decoder=None if decoder.orthonormal else decoder)


def _bridge(overlaps: np.ndarray, energies: np.ndarray, gaps: Gaps, decoder: Decoder) -> None:
    """Interpolate, in place, across the snapshots that are missing whole, so that the states have no false jumps."""
    empty, known = np.flatnonzero(~gaps.measured.any(1)), np.flatnonzero(gaps.known)
    if empty.size and known.size:
        for series in overlaps.reshape(len(overlaps), -1).T:
            series[empty] = np.interp(empty, known, series[known])
        energies[empty] = decoder.squared_norms(decoder.nearest(overlaps[empty]))


def _recorded(dataset: Dataset, run: Trajectory, sensors: Sensors) -> np.ndarray | None:
    if run.readings is None:
        if not sensors.located:
            raise InputError(
                f"{dataset.source} holds no recorded readings, and the sensors have no positions to read the field "
                "at. Attach readings with `roe prepare --readings`, or give --data.sensors."
            )
        return None
    readings = np.where(np.isfinite(run.readings), run.readings, np.nan)
    names = [name.casefold() for name in dataset.reading_names]
    if all(name.casefold() in names for name in sensors.names):
        return readings[:, [names.index(name.casefold()) for name in sensors.names]]
    if readings.shape[1] != len(sensors) or any(name.casefold() in names for name in sensors.names):
        raise InputError(
            f"{dataset.source} records the readings {dataset.reading_names or readings.shape[1]}, which do not match "
            f"the sensors {sensors.names}. Give --data.sensors that match them, or leave it out."
        )
    return readings
