"""The paper's figures, from a study with the axes `system`, `p` and `noise`, and optionally `recipe`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from data.trajectories import Dataset
from estimators.base import LEARNED, Estimator
from estimators.evaluation import Evaluation, evaluate
from estimators.evaluation.metrics import summarise
from estimators.reduction.linear_fit import process_noise
from estimators.reduction.projection import project
from estimators.report import curves
from estimators.report.canvas import canvas_for
from estimators.report.fields import field_plate
from estimators.report.style import PALETTE, Plate, legend, line_style, logarithmic, panels, picture
from estimators.runs import store
from estimators.runs.saved_run import SavedRun
from estimators.studies.diagnostics import jacobian_norms
from estimators.studies.figures import error_plate, learning_plate
from estimators.studies.summary import Group

HEADLINE_SENSORS = {"burgers": "4", "cylinder": "3"}
MORE_FIELDS = {"burgers": ("2", "12"), "cylinder": ()}
PAIR = (LEARNED, "kf-roe")


@dataclass(frozen=True)
class _Case:
    """The first seed's run at one place of the grid. The figures score it again on three of its test trajectories."""

    group: Group

    @cached_property
    def run(self) -> SavedRun:
        return SavedRun(self.group.outcomes[0].folder)

    @cached_property
    def estimators(self) -> dict[str, Estimator]:
        """The policy itself, even where the run kept a baseline in its place, and KF-ROE."""
        stored = store.load_all(self.run.folder, [self.group.outcomes[0].scored, PAIR[1]])
        return dict(zip(PAIR, stored.values(), strict=True))

    @cached_property
    def unseen(self) -> Evaluation:
        runs = _ordered(self.run.splits.test).trajectories
        chosen = runs if len(runs) <= 3 else (runs[0], runs[len(runs) // 2 - 1], runs[-1])
        return evaluate(self.estimators, self.run.splits.test.with_trajectories(*chosen), self.run.conditions)


def paper_plates(groups: Sequence[Group]) -> Iterator[Plate]:
    """For each system, the figures in the paper's order."""
    for system, headline in HEADLINE_SENSORS.items():
        own = [group for group in groups if group.labels.get("system") == system and "recipe" not in group.labels]
        cases = {group.labels["p"]: _Case(group) for group in own if "noise" not in group.labels}
        noisy = [_Case(group) for group in own if "noise" in group.labels]
        if headline not in cases:
            continue
        main, clean = cases[headline], [case.group for case in cases.values()]
        plates = [
            _over_time(main),
            *_fields(main),
            _by_parameter(main),
            error_plate(clean, "p", "Error by number of sensors"),
        ]
        plates += [plate for p in MORE_FIELDS[system] if p in cases for plate in _fields(cases[p])[1:2]]
        plates += [learning_plate(clean), _modes(main)]
        plates += [plate for case in noisy for plate in (_readings(case), _over_time(case), *_fields(case))]
        plates += [_jacobians(cases), _process_noise(main)]
        yield from (replace(plate, title=f"{system.capitalize()}. {plate.title}") for plate in plates)
    for group in groups:
        if "recipe" in group.labels:
            yield learning_plate([group], "Burgers. The paper's own recipe")


def _ordered(dataset: Dataset) -> Dataset:
    """The same trajectories, in the order of their parameters."""
    return dataset.with_trajectories(*sorted(dataset.trajectories, key=lambda run: list(run.parameters.values())))


def _place(case: _Case) -> str:
    """The case's place in the grid as a title gives it, such as `p = 4, noise = 0.1`."""
    return ", ".join(f"{axis} = {label}" for axis, label in case.group.labels.items() if axis != "system")


def _over_time(case: _Case) -> Plate:
    """The error against time, with a panel for each unseen parameter."""
    trials = case.unseen.trials
    figure, (row,) = panels(1, len(trials), 3.0, sharey=True)
    for name in (*PAIR, "floor"):
        for axes, trial, errors in zip(row, trials, case.unseen.errors(name), strict=True):
            steps, mean, deviation, style = trial.steps, errors.mean(0), errors.std(0), line_style(name)
            axes.plot(steps, mean, **style)
            lower = np.maximum(mean - deviation, mean / 3)  # a logarithmic axis has no place for zero
            axes.fill_between(steps, lower, mean + deviation, color=style["color"], alpha=0.2, linewidth=0)
            axes.set_title(trial.truth.name)
    for axes in row:
        logarithmic(axes, "step", "relative error")
        axes.label_outer()
    legend(figure, row[0])
    caption = "Parameters that training never saw. The mean and the standard deviation over the initial estimates."
    return Plate("over_time", f"Error over time ({_place(case)})", caption, [picture(figure)])


def _fields(case: _Case) -> list[Plate]:
    """The true and the estimated fields, with a figure for each unseen parameter."""
    pairs = zip(case.unseen.dataset.trajectories, case.unseen.trials, strict=True)
    plates = [field_plate(case.estimators, run, trial, frames=1) for run, trial in pairs]
    return [replace(plate, title=f"{plate.title} ({_place(case)})") for plate in plates]


def _by_parameter(case: _Case) -> Plate:
    """The error against the parameter, on training and test trajectories alike."""
    train, test = case.run.splits.train, case.run.splits.test
    both = _ordered(train.with_trajectories(*train.trajectories, *test.trajectories))
    metrics = summarise(evaluate(case.estimators, both, case.run.conditions))
    key = next(iter(train.trajectories[0].parameters))
    metrics["training"] = {"parameters": {key: [run.parameters[key] for run in train.trajectories]}}
    return replace(
        curves.by_parameter(metrics), caption="Training and test trajectories. Dotted lines mark the training values."
    )


def _modes(case: _Case) -> Plate:
    """The basis's leading modes, up to 18 of them."""
    rom = case.estimators[PAIR[0]].rom
    canvas, count = canvas_for(rom.decoder, np.empty(0, int)), min(rom.rank, 18) // 3 * 3
    figure, grid = panels(count // 3, 3, 0.42 * count, sharex=True, sharey=True)
    for index, axes in enumerate(grid.flat):
        values = np.where(rom.decoder.valid, rom.decoder.modes[:, index], np.nan)[canvas.points]
        if canvas.y is None:
            axes.plot(canvas.x, values, color=PALETTE[1])
        else:
            limit = float(np.nanmax(np.abs(values)))
            canvas.draw(axes, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set_title(f"mode {index + 1}")
    return Plate(
        "modes", "The leading modes", f"Their component {rom.layout.variables[0]}.", [picture(figure, photo=True)]
    )


def _readings(case: _Case) -> Plate:
    """The readings without noise and with it."""
    trials = case.unseen.trials
    figure, grid = panels(2, len(trials), 4.0, sharex=True, sharey=True)
    for (clean, noisy), trial in zip(grid.T, trials, strict=True):
        clean.plot(trial.truth.readings[trial.steps], linewidth=0.8)
        noisy.plot(trial.readings[0], linewidth=0.8)
        clean.set_title(trial.truth.name)
        noisy.set_xlabel("step")
    return Plate("readings", f"Readings ({_place(case)})", "Without noise above, and with it below.", [picture(figure)])


def _jacobians(cases: dict[str, _Case]) -> Plate:
    """How far the policy is from linear, for each number of sensors."""
    norms = [
        np.concatenate([jacobian_norms(case.estimators[PAIR[0]], t) for t in case.unseen.trials])
        for case in cases.values()
    ]
    figure, ((axes,),) = panels(height=3.0)
    axes.boxplot(norms, tick_labels=list(cases), whis=(1, 99), showfliers=False)
    logarithmic(axes, "p", "Frobenius norm")
    ratios = ", ".join(
        f"{np.quantile(n, 0.95) / np.quantile(n, 0.05):.2f} at p = {p}" for p, n in zip(cases, norms, strict=True)
    )
    caption = "Along three test episodes. A linear policy would give a single value. "
    caption += f"The 95th percentile over the 5th: {ratios}."
    return Plate("jacobian", "The norm of the policy's Jacobian", caption, [picture(figure)])


def _process_noise(case: _Case) -> Plate:
    """The distribution of what the dynamics miss, which a Kalman filter takes to be Gaussian."""
    rom = case.estimators[PAIR[0]].rom
    runs = project(_ordered(case.run.splits.train), rom.decoder)
    noises, shown = [process_noise(rom.dynamics, [run]) for run in runs], min(rom.rank, 6)
    figure, grid = panels(2, shown // 2, 4.6, sharex=True)
    key = next(iter(runs[0].parameters))
    for mode, axes in enumerate(grid.flat):
        axes.violinplot([noise[:, mode] for noise in noises], showmeans=True, showextrema=False, widths=0.9)
        axes.set_xticks(range(1, len(runs) + 1, 2), [f"{run.parameters[key]:g}" for run in runs[::2]])
        axes.set(title=f"mode {mode + 1}", xlabel=key if mode >= shown // 2 else "")
    pooled = np.concatenate(noises)
    caption = (
        f"w = x_k − A x_(k−1) on each training trajectory. "
        "Pooled, the largest |mean| / standard deviation of a mode is "
        f"{np.abs(pooled.mean(0) / pooled.std(0)).max():.2f}, and the excess kurtosis, which is 0 for a Gaussian, runs "
        f"from {stats.kurtosis(pooled).min():.1f} to {stats.kurtosis(pooled).max():.1f}."
    )
    return Plate("process_noise", "The distribution of the process noise", caption, [picture(figure)])
