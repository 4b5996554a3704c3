"""Logging to Weights & Biases. It never prompts, and no failure of it costs a run."""

import math
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from data.support.errors import log
from estimators.evaluation.metrics import Metrics
from estimators.report.style import Plate, image_format

PATIENCE = 20.0  # seconds for the server to answer
LAST_UPLOADS = 60.0  # seconds for it to take what is left at the end of a run


@dataclass(frozen=True)
class WandbSettings:
    """Where a run is logged.

    Args:
        mode: By default W&B's own setting, as WANDB_MODE or `wandb offline` give it. Without a login, offline.
        project: The W&B project. By default W&B's own setting, or rl-roe.
        entity: The team or user.
        group: What the run belongs to; a study sets its own name.
    """

    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    project: str | None = None
    entity: str | None = None
    group: str | None = None


class WandbRun:
    """A W&B run. If its server fails, the whole run is logged again offline; if that fails, nothing more is logged."""

    def __init__(self, settings: WandbSettings) -> None:
        self.settings = settings
        self._run: Any = None
        self._identity: dict[str, Any] = {}
        self._entries: list[tuple[str, Callable[[Any], object]]] = []
        self._steps_logged = -1.0

    @contextmanager
    def running(self, folder: Path, job: str, config: Mapping[str, Any], resume: bool = False) -> Iterator["WandbRun"]:
        """`start`, and however the block ends `finish`."""
        self.start(folder, job, config, resume)
        try:
            yield self
        except BaseException:
            self.finish(failed=True)
            raise
        self.finish()

    def start(self, folder: Path, job: str, config: Mapping[str, Any], resume: bool = False) -> None:
        """Begin a run whose files lie in `folder/wandb`, or with `resume` go on with the last one there."""
        mode, project, online = self.settings.mode, self.settings.project, False
        if mode != "disabled":
            with _guarded("read its settings"):
                own = _users_settings()
                mode, project = own.mode if mode == "auto" else mode, project or own.project
                online = mode not in ("offline", "dryrun", "disabled") and logged_in()
        if mode == "disabled":
            return
        if not online:
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # offline means that nothing leaves the machine
        self._identity = {
            "project": project or "rl-roe",
            "entity": self.settings.entity,
            "group": self.settings.group,
            "name": folder.name,
            "job_type": job,
            "dir": folder.absolute(),
            "id": _last_id(folder) if resume else None,
            "config": dict(config),
        }
        if online:
            self._open("online")
        if self._run is None:
            self._open("offline")

    def log(self, values: Mapping[str, Any]) -> None:
        """One row of the history, unless the server of a resumed run has that row already."""
        row = dict(values)
        self._record("log", lambda run: row.get("steps", math.inf) <= self._steps_logged or run.log(row))

    def log_results(self, metrics: Metrics, figures: Sequence[Plate]) -> None:
        """Scores under names that all runs share, tables and figures."""

        def add(run: Any) -> None:
            with tempfile.TemporaryDirectory() as folder, _without_pandas():  # `log` copies the pictures
                run.log(_results_row(metrics, figures, Path(folder)))

        self._record("log the results", add)

    def log_estimator(self, path: Path) -> None:
        """The saved estimator, as an artifact. It is a copy: further training may replace the file before an upload."""

        def add(run: Any) -> None:
            import wandb

            copy = shutil.copy(path, Path(run.dir).parent)
            artifact = wandb.Artifact(f"estimator-{run.id}", type="model")
            artifact.add_file(str(copy), policy="immutable", skip_cache=True)  # no third copy of a large basis
            run.log_artifact(artifact)

        self._record("log the estimator", add)

    def finish(self, failed: bool = False) -> None:
        """End the run, and say where it is."""
        run, self._run = self._run, None
        if run is not None:
            with _guarded("finish"):
                upload = f"To upload: wandb sync {shlex.quote(str(Path(run.dir).parent))}"
                where = f"logged offline. {upload}" if run.offline else run.url
                try:
                    run.finish(exit_code=int(failed))
                except TimeoutError:
                    log.warning("W&B's server did not take all that was logged, but it is on disk. %s", upload)
                    return
                if not failed:
                    log.info("W&B: %s", where)

    def __getstate__(self) -> dict[str, Any]:
        """For a spawned process, which can log to the same run, but cannot be sent functions."""
        return vars(self) | {"_entries": []}

    def _open(self, mode: Literal["online", "offline"]) -> None:
        with _guarded(f"start {mode}"):
            import wandb

            options = wandb.Settings(
                silent=True, console="off", init_timeout=PATIENCE, finish_timeout=LAST_UPLOADS, login_timeout=1,
                finish_timeout_raises=True, x_save_requirements=False, x_disable_stats=mode == "offline",
            )  # fmt: skip
            resume: Any = "allow" if self._identity["id"] and mode == "online" else None
            run = wandb.init(
                **self._identity, resume=resume, allow_val_change=True, mode=mode, reinit="create_new", settings=options
            )
            for family in ("train/*", "validation/*"):
                run.define_metric(family, step_metric="steps")
            self._steps_logged = run.summary.get("steps", -1) if run.resumed else -1
            self._run, self._identity["id"] = run, run.id

    def _record(self, action: str, entry: Callable[[Any], object]) -> None:
        """Apply `entry` to the run. Tables and artifacts ask the server first, so they raise once it has gone."""
        if self._run is None:
            return
        self._entries.append((action, entry))
        with _guarded(action):
            entry(self._run)
            return
        was_online = not self._run.offline
        self.finish(failed=True)
        if was_online:
            self._open("offline")
            entries, self._entries = self._entries, []
            for earlier in entries:
                self._record(*earlier)


@contextmanager
def _guarded(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("W&B could not %s (%s). The run goes on, and its files are not affected.", action, error)


@contextmanager
def _without_pandas() -> Iterator[None]:
    """W&B would import pandas, which is slow, only to learn that no table here is a DataFrame."""
    from wandb import util

    before, util.pd_available = getattr(util, "pd_available", False), False
    try:
        yield
    finally:
        util.pd_available = before


def _results_row(metrics: Metrics, figures: Sequence[Plate], folder: Path) -> dict[str, Any]:
    import wandb

    scores = {"floor": metrics["floor"], **metrics["estimators"]}
    measures = ["error", "rmse", "fluctuation_error"]
    row = {f"test/{name}/{measure}": score[measure] for name, score in scores.items() for measure in measures}
    row |= {f"cost/{name}/step_seconds": value for name, value in metrics["cost"]["step_seconds"].items()}
    tables = {
        "scores": (["estimator", *measures], [[n, *(s[m] for m in measures)] for n, s in scores.items()]),
        "by_trajectory": (
            ["estimator", "trajectory", "error", "rmse"],
            [[n, t["name"], t["error"], t["rmse"]] for n, s in scores.items() for t in s["by_trajectory"]],
        ),
    }
    for name, score in scores.items():
        row |= {f"cost/{name}/{key}": score[key] for key in ("flash", "ram", "operations") if key in score}
        for output, errors in score.get("outputs", {}).items():
            row |= {f"test/{name}/outputs/{output}/{key}": value for key, value in errors.items()}
    if tracking := metrics.get("tracking"):
        row |= {f"tracking/{key}": tracking[key] for key in ("coverage", "alarm_share")}
        for output, interval in tracking["outputs"].items():
            row |= {f"tracking/outputs/{output}/{key}": value for key, value in interval.items()}
    if "stress" in metrics:
        columns, first = ["error", "rmse", "coverage", "alarm_share"], next(iter(metrics["estimators"]))
        tables["stress"] = (
            ["fault", "estimator", *columns],
            [
                [fault, name, *(score.get(key) for key in columns)]
                for fault, case in metrics["stress"].items()
                for name, score in {first: case, **case.get("others", {})}.items()
            ],
        )
    row |= {f"tables/{name}": wandb.Table([*columns], rows) for name, (columns, rows) in tables.items()}
    for plate in figures:  # given a file, W&B does not encode the picture again
        path = folder / f"{plate.name}.{image_format(plate.frames[-1])}"
        path.write_bytes(plate.frames[-1])
        row[f"figures/{plate.name}"] = wandb.Image(str(path), caption=plate.title)
    return row


def _last_id(folder: Path) -> str | None:
    """The id of the W&B run that last logged into this folder. W&B names its log `run-ID.wandb`."""
    logs = sorted(folder.glob("wandb/*run-*/run-*.wandb"), key=lambda path: path.parent.name.removeprefix("offline-"))
    return logs[-1].stem.removeprefix("run-") if logs else None


def logged_in() -> bool:
    """Whether W&B has credentials for its server. `wandb.login` could tell too, but rewrites the user's settings."""
    from wandb.sdk.lib.wbauth import read_netrc_auth

    own = _users_settings()
    return bool(own.api_key or own.identity_token_file or read_netrc_auth(host=own.base_url))


def _users_settings() -> Any:
    """What `wandb offline`, `wandb init`, `wandb login --host` and the environment have set. No service is started."""
    import wandb

    file = Path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb", "settings").expanduser()
    settings = wandb.Settings(silent=True, settings_system=str(file))
    settings.update_from_system_settings()
    settings.update_from_env_vars(dict(os.environ))
    return settings
