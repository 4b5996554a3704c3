"""A user's own estimator: any class with `fit` and `estimate` on plain arrays."""

import inspect
import pkgutil
import random
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from configs.baselines import OwnClass, own_classes
from data.support.errors import InputError, log
from estimators.reduction.episodes import Episodes
from estimators.reduction.problem import Problem
from estimators.zoo.candidate import Candidate, Standings, Untraced
from estimators.zoo.own_step import OwnStep, checked_step


class OwnError(Exception):
    """A user's class failed. The message is the end of a sentence that begins with its name."""


def own_candidates(entries: Any, objects: Mapping[str, Any] | None = None) -> list["OwnCandidate"]:
    """A candidate for each user's class in `--baselines`. `objects` holds, by name, those that need no import."""
    return [OwnCandidate(own, (objects or {}).get(own.name)) for own in own_classes(entries)]


class OwnCandidate(Candidate):
    """Fits a user's class to the training runs, with the readings that the run's noise and faults give.

    A mistake in naming the class is refused as this is built, before any training. What goes wrong inside the class
    is an `OwnError`, which need stop nothing else.
    """

    competes = False

    def __init__(self, own: OwnClass, given: Any = None) -> None:
        self.name = self.title = own.name
        self._own, self._given = own, _imported(own.class_path) if given is None else given
        for method in ("fit", "estimate"):
            if not callable(getattr(self._given, method, None)):
                raise InputError(
                    f"--baselines: {own.class_path} has no method `{method}`. An estimator needs "
                    "fit(fields, readings) and estimate(readings)."
                )
        try:
            if inspect.isclass(self._given):
                inspect.signature(self._given).bind(**own.init_args)
        except TypeError as error:
            raise InputError(f"--baselines: {own.class_path} cannot be built from its init_args: {error}.") from error

    def fit(self, standings: Standings) -> "OwnEstimator":
        """Build the class and fit it, with the usual random generators seeded by the run's seed."""
        problem, seed = standings.problem, standings.request.seed
        fields, readings, inputs = _training_data(problem, seed)
        log.info("Fitting %s.", self.name)
        random.seed(seed)
        np.random.seed(seed)
        torch.manual_seed(seed)
        with _users_code("__init__"):
            estimator: Any = self._given(**self._own.init_args) if inspect.isclass(self._given) else self._given
        for name in inputs.keys() - _accepted(estimator.fit, inputs).keys():
            log.warning("The data have %s, but %s.fit has no argument `%s`, so it gets none.", name, self.name, name)
        with _users_code("fit"):
            estimator.fit(fields, readings, **_accepted(estimator.fit, inputs))
        arguments = self._own.init_args.items()
        return OwnEstimator(estimator, {key: item if isinstance(item, float) else str(item) for key, item in arguments})


class OwnEstimator(Untraced):
    """A user's fitted class, behind the one signature by which the evaluation calls it."""

    def __init__(self, estimator: Any, settings: dict[str, float | str]) -> None:
        self.estimator, self.settings = estimator, settings

    def step(self, problem: Problem) -> OwnStep | None:
        """The step that its `as_step` gives, checked against its `estimate`; None if it has no such method."""
        if not hasattr(self.estimator, "as_step"):
            return None
        with _users_code("as_step"):
            given = self.estimator.as_step()
        return checked_step(given, problem, lambda episodes: self.along(problem, episodes))

    def estimate(self, readings: np.ndarray, controls: np.ndarray | None, positions: np.ndarray | None) -> Any:
        """What the class makes of one record's readings (T, p)."""
        inputs = _accepted(self.estimator.estimate, {"controls": controls, "positions": positions})
        fields = self.estimator.estimate(readings, **inputs)
        return fields.detach().cpu() if isinstance(fields, torch.Tensor) else fields

    def along(self, problem: Problem, episodes: Episodes) -> np.ndarray:
        """Its flat fields (E, T, n) along these episodes."""
        count, fields = len(problem.control_names), []
        for readings, inputs in zip(episodes.readings.copy(), episodes.controls.copy(), strict=True):
            positions = inputs[:, count:].reshape(*readings.shape, -1) if problem.roaming else None
            with _users_code("estimate"):
                found = np.asarray(self.estimate(readings, inputs[:, :count] if count else None, positions), float)
            if found.shape != (wanted := (len(readings), *problem.rom.layout.shape)):
                raise OwnError(f"its `estimate` returned the shape {found.shape}, where {wanted} is needed.")
            fields.append(found.reshape(len(found), -1))
        return np.stack(fields)

    def errors(self, problem: Problem, episodes: Episodes) -> np.ndarray:
        """Infinite where it fails. The evaluation then says how."""
        decoder, errors = problem.rom.decoder, np.full(episodes.weights.shape, np.inf)
        for row in range(len(errors)):  # one at a time, since whole fields are large
            one = episodes.chosen(np.array([row]))
            try:
                fields, true = self.along(problem, one)[0], problem.true_fields(one)[0]
            except OwnError:
                break
            with np.errstate(all="ignore"):
                misses = np.where(decoder.valid & ~np.isnan(true), (fields - true) / decoder.scale, 0)
                errors[row] = np.sqrt(decoder.field_norms(misses).sum(-1)) * one.weights[0]
        return np.where(episodes.weights > 0, np.where(np.isnan(errors), np.inf, errors), np.nan)

    def finished(self, problem: Problem) -> Any:
        """Itself: it is scored as it is, and not saved."""
        return self


def _imported(path: str) -> type:
    try:
        found = pkgutil.resolve_name(path)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"--baselines: {path} cannot be imported ({_described(error)}). Its module must be installed, or lie in "
            "the folder that you work in."
        ) from error
    if not inspect.isclass(found):
        raise InputError(f"--baselines: {path} is not a class. Name a class with the methods fit and estimate.")
    return found


def _training_data(problem: Problem, seed: int) -> tuple[list[np.ndarray], list[np.ndarray], dict[str, Any]]:
    """Each training run's fields, readings and other inputs. They are copies, which the class is free to change."""
    runs = [run for run in problem.fields[0].trajectories if len(run) > 1]
    fields = [np.array(run.states[:], np.result_type(run.states.dtype, np.float32)) for run in runs]
    faults, draws = replace(problem.faults, gated=False), np.random.default_rng(seed)
    readings = [np.array(faults.apply(run.readings[None], draws)[0]) for run in problem.train]
    inputs = {}
    if problem.control_names:
        inputs["controls"] = [np.array(run.controls) for run in problem.train]
    if problem.roaming:
        inputs["positions"] = [np.array(run.positions).reshape(*run.readings.shape, -1) for run in problem.train]
    return fields, readings, inputs


def _accepted(method: Callable[..., Any], inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the inputs that exist, and that the method has an argument for."""
    parameters = inspect.signature(method).parameters
    any_name = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: value for name, value in inputs.items() if value is not None and (any_name or name in parameters)}


@contextmanager
def _users_code(method: str) -> Iterator[None]:
    """Turn whatever one of the class's methods raises into an `OwnError`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and isinstance(error.code, int) and error.code > 128:
            raise  # a signal is ending the run
        raise OwnError(f"its `{method}` raised {_described(error)}") from error


def _described(error: BaseException) -> str:
    """An error with its place in the user's own file: the last line there that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    files = [frame.filename for frame in frames if frame.filename != __file__ and Path(frame.filename).is_absolute()]
    files = [name for name in files if not name.startswith(str(Path(pkgutil.__file__).parent))]
    places = [f" in {Path(f.filename).name}, line {f.lineno}" for f in frames if f.filename in files[:1]]
    return f"{type(error).__name__}{''.join(places[-1:])}: {error}"
