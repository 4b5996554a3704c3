"""A training run from end to end: data, baselines, training, the saved estimator, and its results."""

import logging
import signal
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

import configs
from configs.baselines import built_in
from data.sensors.table import write_sensors
from data.support.atomic import write_text
from data.support.errors import InputError, hushed, log
from data.trajectories import Dataset
from estimators.base import LEARNED, ORIGINAL
from estimators.evaluation.metrics import Metrics, add_failure, add_gaps
from estimators.model.budget import Budget
from estimators.numerics.comparison import mean_error
from estimators.report import results
from estimators.runs import store
from estimators.runs.files import CHECKPOINTS, CONFIG, ESTIMATOR, METRICS, REPORT, SENSORS
from estimators.runs.fitted import remembered
from estimators.runs.folders import new_folder, same_folder
from estimators.selection.lineup import Lineup, line_up
from estimators.selection.own import OwnEstimators, fit_own
from estimators.selection.search import Search
from estimators.selection.sizing import sized_policy
from estimators.zoo.candidate import Request
from estimators.zoo.own import OwnCandidate, own_candidates
from estimators.zoo.step import Step
from lightning_modules.callbacks import place_checkpoints
from lightning_modules.checkpoints import best_weights
from lightning_modules.cli import TrainingCLI, with_absolute_paths
from lightning_modules.processes import progress_returned


def train(
    arguments: Sequence[str] = (),
    settings: dict[str, Any] | None = None,
    datasets: Mapping[str, Dataset] | None = None,
    objects: Mapping[str, Any] | None = None,
) -> tuple[Path, Metrics] | None:
    """Train into a run's folder. `roe train` gives its `arguments`, and `fit` gives `settings`, as in a YAML file.

    `datasets` holds, by split, data that are in memory already and need not be read from the files that the settings
    name. `objects` does the same, by name, for users' estimators. Under DDP, only the first process returns the
    folder and the metrics.
    """
    with _quiet_lightning():
        cli = TrainingCLI(arguments, settings or {})
        cli.datamodule.sources |= datasets or {}
        own = own_candidates(cli.config["baselines"], objects)
        out, checkpoint = cli.config["out"], cli.config["ckpt_path"]
        wanted = Path(out or default_folder(cli.config["data.train"]))
        last = wanted / CHECKPOINTS / "last.ckpt"
        start = (last if last.exists() else None) if checkpoint == "last" else checkpoint and Path(checkpoint)
        with _threads(cli.config["threads"]):
            if not cli.trainer.is_global_zero:
                if _prepare(cli, None, start).needs_policy:
                    _fit(cli, start)
                return None
            with (same_folder if checkpoint == "last" else new_folder)(wanted) as folder:
                if checkpoint == "last":
                    _check_same_settings(folder, cli.settings())
                    whose = "its own settings" if (folder / CONFIG).exists() else "only the settings given here"
                    afresh = f"There is no {last} yet, so the run starts afresh, with {whose}."
                    log.info(f"Going on from {last}." if start else afresh)
                return folder, _run(cli, folder, start, own)


def default_folder(source: str | list[str]) -> Path:
    """runs/NAME, after the training data."""
    stem = Path(source if isinstance(source, str) else next(iter(source), "")).stem
    return Path("runs", "".join(c for c in stem if c.isalnum() or c in "-_") or "run")


def _prepare(cli: TrainingCLI, folder: Path | None, checkpoint: Path | None) -> Search:
    """Reduce the data, and build the policy's networks if one is to be trained."""
    config, seed = cli.config, int(cli.config["seed_everything"])
    budget = None if config["budget"] is None else Budget.parse(config["budget"])
    cli.datamodule.setup()
    free_rank = not isinstance(cli.datamodule.reduction.rank, int)
    asked = {name: config[name] for name in ("method", "dynamics", "beta_q", "boundaries")}
    request = Request(**asked, free_rank=free_rank, seed=seed, budget=budget)
    remember = partial(remembered, folder)
    search = Search(cli.datamodule.problem, request, remember, built_in(config["baselines"]), config["search_minutes"])
    if search.needs_policy:
        cli.model.resumed, cli.model.rival = checkpoint, search.rival
        problem = search.with_simulations() if cli.model.simulate else search.policy_problem
        policy = cli.config_init["policy"]
        if search.chip:
            problem, policy = sized_policy(search.chip, problem, policy, guides=request.method == "guided")
        cli.model.attach(problem, policy, seed)
        if problem.rom.rank < search.problem.rom.rank:
            cli.model.learned.decoder = problem.rom.decoder
    return search


def _trained_policy(cli: TrainingCLI, checkpoint: Path | None) -> Step:
    """The policy at its best validation error."""
    _fit(cli, checkpoint)
    if cli.model.best_weights:
        cli.model.learned.load_state_dict(cli.model.best_weights)
    return cli.model.learned.cpu().eval()


def _fit(cli: TrainingCLI, checkpoint: Path | None) -> None:
    """Lightning turns Ctrl-C into exit status 1 and SIGTERM into 0, which would pass for a failure and a success."""
    try:
        with progress_returned(cli.trainer, cli.model):
            cli.trainer.fit(cli.model, datamodule=cli.datamodule, ckpt_path=checkpoint)
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    except MisconfigurationException as error:
        raise InputError(f"A --trainer setting does not suit this training: {error}") from error


def _run(cli: TrainingCLI, folder: Path, checkpoint: Path | None, own: Sequence[OwnCandidate]) -> Metrics:
    began, data, settings = time.perf_counter(), cli.datamodule, cli.settings()
    with _recorded(folder, settings):
        if checkpoint:
            best_weights(checkpoint)  # a damaged file is named before any work is done
        search, problem = _prepare(cli, folder, checkpoint), data.problem
    if problem.sensors.indices is not None:
        write_sensors(folder / SENSORS, problem.sensors, problem.rom.layout)
    cli.checkpoints.folder = folder / CHECKPOINTS
    place_checkpoints(cli.trainer, Path(cli.config["trainer.default_root_dir"] or folder, CHECKPOINTS, "lightning"))
    with search.meanwhile(), cli.wandb.running(folder, "train", settings, resume=cli.config["ckpt_path"] == "last"):
        lineup = line_up(search, search.finish(_trained_policy(cli, checkpoint) if search.needs_policy else None))
        theirs = fit_own(own, search.standings)
        scored = lineup.estimators | theirs.scored
        # A finished run that was trained further must not keep the old scores beside its new estimator.
        store.save(folder / ESTIMATOR, lineup.estimators | theirs.saved, outdates=[folder / METRICS, folder / REPORT])
        evaluation, metrics = results.score(scored, data.splits.test, data.conditions)
        _add_training(metrics, cli, search, lineup, time.perf_counter() - began)
        _add_own(metrics, theirs)
        results.publish(folder, scored, evaluation, metrics, cli.wandb, cli.config["report"])
        cli.wandb.log_estimator(folder / ESTIMATOR)
    return metrics


@contextmanager
def _recorded(folder: Path, settings: dict[str, Any]) -> Iterator[None]:
    """Store the settings, unless the block refuses them.

    A new run stores them first, so that it can go on by `--out` alone even if it is stopped during a long SVD.
    """
    path, text = folder / CONFIG, yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
    if path.exists():
        yield
        write_text(path, text)
        return
    write_text(path, text)
    try:
        yield
    except Exception:
        path.unlink()
        raise


def _add_training(metrics: Metrics, cli: TrainingCLI, search: Search, lineup: Lineup, seconds: float) -> None:
    model, runs = cli.model, cli.datamodule.problem.train
    for name, error in lineup.validation_errors.items():
        metrics["estimators"].get(name, {}).update(validation_error=error, settings=lineup.settings[name])
    curve = {key: [row[key] for row in model.history] for key in ("steps", "validation/error", "seconds")}
    metrics["training"] = {
        "kept": lineup.kept if lineup.kept in search.baselines else LEARNED,
        "method": lineup.kept if search.request.method == "auto" else search.request.method,
        "candidates": {name: mean_error(entry.errors) for name, entry in search.standings.entries.items()},
        "skipped": search.skipped,
        "policy_validation_error": model.best_error,
        "weights": sum(parameter.numel() for parameter in model.learned.parameters()) if model.history else 0,
        "parameters": {
            name: sorted({r.parameters[name] for r in runs if name in r.parameters}) for name in runs[0].parameters
        },
        "curve": {"steps": curve["steps"], "validation_error": curve["validation/error"]},
    }
    metrics["cost"] |= {"training_seconds": model.seconds, "run_seconds": seconds, "curve_seconds": curve["seconds"]}
    metrics["notes"] += [
        "Training diverged and was stopped early; the best policy before that was kept."
    ] * model.diverged
    metrics["notes"] = [*cli.datamodule.splits.notes, *metrics["notes"], *lineup.notes]
    if model.history and (simulated := sum(map(len, model.problem.simulated))):
        metrics["notes"].append(f"The policy also trained on {simulated:,} snapshots that learned dynamics simulated.")
    if model.out_of_patience:
        metrics["notes"].append(
            f"The policy's training stopped early, after {len(model.history) - 1} epochs, since its validation error "
            "fell too slowly to be worth more."
        )
    for split, part in (("training", runs), ("validation", cli.datamodule.problem.validation)):
        add_gaps(metrics, split, part, cli.datamodule.problem.rom.decoder)


def _add_own(metrics: Metrics, own: OwnEstimators) -> None:
    for name, details in own.details.items():
        metrics["estimators"].get(name, {}).update(details)
    for name, reason in own.failures.items():
        add_failure(metrics, name, reason)
    metrics["notes"] += own.notes


def _check_same_settings(folder: Path, settings: dict[str, Any]) -> None:
    if not (folder / CONFIG).exists():
        return
    if (folder / ESTIMATOR).exists() and ORIGINAL in store.names_in(folder / ESTIMATOR):
        raise InputError(
            f"--ckpt_path last: {folder} is a calibrated run, and training there would lose its calibration. "
            "Go on with the run that it was made from, and calibrate that again."
        )
    saved = with_absolute_paths(configs.read(str(folder / CONFIG)))
    for section in ("seed_everything", "method", "dynamics", "boundaries", "budget", "data", "policy", "model"):
        given = {section: settings[section]}
        if configs.compose([given, {section: saved.get(section, settings[section])}]) != given:
            raise InputError(
                f"--ckpt_path last: the '{section}' settings differ from {folder / CONFIG}. "
                "Leave them out to go on with that run, or give another --out for a new one."
            )


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning's notices and tips are about choices that this product has made on purpose."""
    with (
        hushed(logging.getLogger("lightning.pytorch")),
        hushed(logging.getLogger("lightning.fabric")),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "GPU available but not used|You're resuming from a checkpoint that ended")
        warnings.filterwarnings("ignore", ".*LeafSpec.* is deprecated")  # Lightning's use of PyTorch, not ours
        warnings.filterwarnings("ignore", "(?s).*(instantiate_classes|JsonargparseDeprecationWarning)")  # likewise
        yield


@contextmanager
def _threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
