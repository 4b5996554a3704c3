"""The estimators of a run: the one that was kept, the policy and the baselines, each finished for deployment."""

from dataclasses import dataclass, replace

from estimators.base import LEARNED, Estimator
from estimators.numerics.comparison import mean_error
from estimators.selection.completion import complete
from estimators.selection.search import Search
from estimators.zoo.candidate import Untraced
from estimators.zoo.ensemble.candidate import Ensemble
from estimators.zoo.kalman.design import design_of
from estimators.zoo.step import Step
from estimators.zoo.wrappers.backed import backed, needs_backup
from estimators.zoo.wrappers.gate import gated


@dataclass(frozen=True)
class Lineup:
    """A run's estimators by name, with their errors on the validation data and their settings.

    Attributes:
        kept: The candidate that stands first, under the name `rl-roe`.
        notes: What the user should know of that choice.
    """

    estimators: dict[str, Estimator]
    validation_errors: dict[str, float]
    settings: dict[str, dict[str, float | str]]
    kept: str
    notes: list[str]


def line_up(search: Search, kept: str) -> Lineup:
    """A trained policy is always among them under its own name, and so is a method that was asked for and lost."""
    problem, entries, chip = search.problem, search.standings.entries, search.chip
    own = [name for name in dict.fromkeys(["policy", *search.asked]) if name == "policy" or name != kept]
    names = {LEARNED: kept} | {name: name for name in (*own, *search.baselines) if name in entries}
    members = {shown: entries[name].fitted for shown, name in names.items()}
    step = members[LEARNED]
    if (
        search.request.method == "auto"
        and isinstance(step, Step)
        and needs_backup(step, entries["kalman"].step, problem)
    ):
        backups = [entries[name].step for name in ("kalman", "kalman-steady") if name in entries]
        members[LEARNED] = chip.backed(step, backups) if chip else backed(step, backups[0], problem)
    for name in (LEARNED, *own):
        if isinstance(member := members.get(name), Step):
            members[name] = gated(member, problem)
    for name, member in members.items():
        if chip and isinstance(member, Step):  # so that the table shows what the search held to the budget
            members[name] = chip.in_least_precision(member)
    finished: dict[str, Estimator] = {}
    steps = {name: step for name, step in members.items() if isinstance(step, Step)}
    finished |= complete(steps, problem, search.request.budget)
    finished |= {name: other.finished(problem) for name, other in members.items() if isinstance(other, Untraced)}
    for name, estimator in finished.items():
        if design := design_of(members[name], len(problem.sensors), problem.inputs.shape[1]):
            estimator.companions = replace(estimator.companions, design=design)
    return Lineup(
        {name: finished[name] for name in members},
        {shown: mean_error(entries[name].errors) for shown, name in names.items()},
        {name: member.settings for name, member in members.items()},
        kept,
        _notes(search, kept) + (chip.notes(finished[LEARNED], members[LEARNED], entries) if chip else []),
    )


def _notes(search: Search, kept: str) -> list[str]:
    title, method = search.candidates[kept].title, search.request.method
    errors = {name: mean_error(entry.errors) for name, entry in search.standings.entries.items()}
    if method == "auto":
        among = "estimator that fits" if search.chip else "estimator"
        notes = [f"{LEARNED} is {title}: no other {among} did clearly better on the validation data."]
        if reason := search.skipped.get("policy"):
            notes.append(f"No policy was trained, since {reason}. To train one all the same, give --method policy.")
        ensemble = search.candidates["ensemble"]
        if (reason := search.skipped.get("ensemble")) and isinstance(ensemble, Ensemble):
            said = f"The estimate stays on modes: no ensemble filter on local dynamics was fitted, since {reason}."
            notes += [said] * ensemble.modes_limit(search.standings)
        return notes
    if kept == method:
        return []
    if method not in errors or not search.standings.entries[method].competes:
        return [f"--method {method} gave nothing that fits into --budget, so {LEARNED} is {title}."]
    return [
        f"Learning added nothing: on the validation data {search.candidates[method].title} scored "
        f"{errors[method]:.4g} and {kept} {errors[kept]:.4g}. So {LEARNED} is saved as a copy of {kept}, and "
        f"{search.candidates[method].title} under the name {method}. More data or longer training may help."
    ]
