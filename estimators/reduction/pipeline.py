"""From the data's splits to the reduced problem. Each split is projected once, unless the basis has to grow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from data.cell_sizes import cell_sizes
from data.sensors import Sensors
from data.sensors.faults import NO_FAULTS, FaultSizes, noise_levels
from data.snapshots import valid_points
from data.splits import Splits
from data.support.errors import InputError, log
from data.systems import system
from estimators.model import Basis
from estimators.model.outputs import NO_OUTPUTS
from estimators.model.outputs_spec import OutputSpec, define_outputs
from estimators.reduction.basis import fit_basis
from estimators.reduction.choices import Boxes, SensorSpec, given_sensors, placed_sensors
from estimators.reduction.linear_fit import deviations, fit_rom
from estimators.reduction.moving import Roaming, moving_observation, moving_sensors
from estimators.reduction.problem import Problem
from estimators.reduction.projection import (
    MOST_PROBED_SNAPSHOTS,
    Projected,
    check_projectable,
    missing_from,
    probe_points,
    project,
    unresolved_variance,
    with_outputs,
    with_readings,
)
from estimators.reduction.rank import LARGEST_BASIS, MOST_MODES, USUAL_MODES, basis_limits_the_error, choose_rank

LARGEST_GAIN_SHIFT = 0.25  # in standard deviations of a reading


@dataclass(frozen=True)
class Reduction:
    """The user's choices of sensors and basis, as the `--data` flags of the same names give them."""

    sensors: SensorSpec = None
    sensor_variables: Sequence[str] | None = None
    forbidden: Boxes | None = None
    noise: float | list[float] = 0.0
    rank: int | Literal["auto"] | None = None
    centre: bool | Literal["auto"] | None = "auto"
    scale: bool | Literal["auto"] | None = "auto"
    scheduler: str | None = None
    share: bool = False
    faults: FaultSizes = NO_FAULTS
    moving: bool = False
    as_in_paper: bool = False
    outputs: OutputSpec = None
    weights: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.rank, int) and self.rank < 1:
            raise InputError(f"--data.rank {self.rank}: at least one mode is needed.")


def reduce(splits: Splits, choices: Reduction) -> Problem:
    """Fit the basis, project the training and validation data, and fit the model. The test data are only checked."""
    sensors: Sensors | int
    if choices.moving:
        sensors = moving_sensors(
            choices.sensors, splits.train.layout, valid_points(splits.train), choices.sensor_variables
        )
    else:
        sensors = given_sensors(choices.sensors, splits, choices.sensor_variables, choices.forbidden)
    rank = choices.rank or ("auto" if splits.system is None else system(splits.system).RANK)
    sizes = cell_sizes(choices.weights, splits.train.layout, valid_points(splits.train)) if choices.weights else None
    basis = _basis(splits, choices, rank, sizes)
    wanted = choices.outputs or splits.train.output_names
    outputs = define_outputs(choices.outputs, splits.train, basis.valid, basis.sizes) if wanted else NO_OUTPUTS
    known = sensors if isinstance(sensors, Sensors) and not choices.moving else None
    short = sum(map(len, splits.train.trajectories)) <= MOST_PROBED_SNAPSHOTS
    train = project(splits.train, basis, known, probe_points(basis) if short else None)
    validation = project(splits.validation, basis, known, probe_points(basis))
    for split, runs in (("training", train), ("validation", validation)):
        if missing := missing_from(runs, basis):
            log.info(missing.sentence(split))
    if rank == "auto":
        basis, train, validation = _at_chosen_rank(basis, train, validation)
    if not isinstance(sensors, Sensors):
        noise = choices.noise
        level = max(noise) if isinstance(noise, list) else float(noise_levels(noise, 1)[0])
        sensors = placed_sensors(
            sensors, splits, basis, (train, validation), choices.sensor_variables, choices.forbidden, level
        )
        train = with_readings(train, splits.train, basis, sensors)
        validation = with_readings(validation, splits.validation, basis, sensors)
    if rank == "auto" and not choices.moving and basis_limits_the_error(basis, train, validation):
        log.info("The basis limits the error at %d modes, so a larger one is fitted.", basis.rank)
        basis = _basis(splits, choices, rank, sizes, min(MOST_MODES, LARGEST_BASIS // basis.layout.size))
        train, validation = (
            project(splits.train, basis, sensors),
            project(splits.validation, basis, sensors, probe_points(basis)),
        )
        basis, train, validation = _at_chosen_rank(basis, train, validation)
    roaming = None
    if choices.moving:
        roaming = Roaming.over(moving_observation(sensors, basis, choices.forbidden), splits.train, seed=0)
        sensors, draws = Sensors(sensors.names), np.random.default_rng(0)
        train = roaming.attach(train, splits.train, basis, draws)
        validation = roaming.attach(validation, splits.validation, basis, draws)
    check_projectable(splits.test, basis, None if roaming else sensors)
    counts = sum(np.isfinite(run.readings).sum(0) for run in train)
    for index in np.flatnonzero(counts < 2):
        raise InputError(f"Sensor '{sensors.names[index]}' has no readings in the training data. Leave it out.")
    rom = fit_rom(basis, train)
    return Problem(
        replace(rom, observation=roaming.observation) if roaming else rom,
        sensors,
        with_outputs(train, splits.train, basis, outputs),
        with_outputs(validation, splits.validation, basis, outputs),
        noise_levels(choices.noise, len(sensors)),
        unresolved_variance(splits.validation, validation, basis),
        splits.train.control_names or tuple(f"u{i + 1}" for i in range(splits.train.control_count)),
        fault_sizes=_with_bearable_gain(choices.faults, np.concatenate([run.readings for run in train])),
        roaming=roaming,
        fields=(splits.train, splits.validation),
        basis_of=partial(_basis, splits, replace(choices, scheduler=None), None, sizes),
        as_in_paper=choices.as_in_paper,
        outputs=outputs,
    )


def _with_bearable_gain(sizes: FaultSizes, readings: np.ndarray) -> FaultSizes:
    """Far from zero, as in kelvin, a gain of a few per cent is an offset that would drown the readings (N, p)."""
    shift = sizes.gain * np.median(np.abs(np.nanmean(readings, 0)) / deviations(readings))
    if not shift > LARGEST_GAIN_SHIFT:
        return sizes
    gain = float(sizes.gain * LARGEST_GAIN_SHIFT / shift)
    log.warning(
        "The readings lie far from zero, so a gain error of %.2g would shift them by %.2g standard deviations. "
        "Training uses a gain of %.2g. To train for larger shifts, give an offset in --data.faults.",
        sizes.gain, shift, gain,
    )  # fmt: skip
    return replace(sizes, gain=gain)


def _at_chosen_rank(
    basis: Basis, train: list[Projected], validation: list[Projected]
) -> tuple[Basis, list[Projected], list[Projected]]:
    rank = choose_rank(basis, validation)
    log.info("Rank %d, chosen on the validation data.", rank)
    return basis.truncated(rank), [run.truncated(rank) for run in train], [run.truncated(rank) for run in validation]


def _basis(
    splits: Splits,
    choices: Reduction,
    rank: int | Literal["auto"] | None,
    sizes: np.ndarray | None,
    most: int = USUAL_MODES,
) -> Basis:
    """The basis of this rank, or else of up to `most` modes. With "auto", no more than a linear model has data for."""
    in_paper = splits.system is not None and getattr(system(splits.system), "IN_PAPER", False)
    usual = {"auto": not in_paper, None: splits.system is None}
    centre, scale = (given if isinstance(given, bool) else usual[given] for given in (choices.centre, choices.scale))
    steps, size = sum(len(run) - 1 for run in splits.train.trajectories), splits.train.layout.size
    if isinstance(rank, int) and rank > min(steps, size):
        raise InputError(
            f"--data.rank {rank} is more than the training data hold: {steps} steps of {size} values have at "
            f"most {min(steps, size)} modes. Choose fewer, or auto."
        )
    most = min(max(most, USUAL_MODES), max(1, steps // 4)) if rank == "auto" else rank or most
    basis = fit_basis(splits.train, most, centre, scale, choices.scheduler, choices.share, sizes)
    if isinstance(rank, int) and basis.rank < rank:
        raise InputError(
            f"--data.rank {rank} is more than the training data hold: beyond {basis.rank} modes there is only "
            f"round-off. Choose at most {basis.rank}, or auto."
        )
    return basis
