"""Running a study's jobs: on all cores or a cluster, going on where an earlier attempt stopped."""

import os
import threading
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from rich.console import Console
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from data.support.atomic import write_text
from data.support.cluster import cluster, cluster_helps
from data.support.errors import InputError, hushed, log
from data.systems import SYSTEMS, system
from estimators.runs.files import METRICS
from estimators.studies.plan import Job, Study
from estimators.studies.summary import FAILURE, run_folder

LOOK_SECONDS = 5.0  # between looks for new workers, which a batch system starts when it pleases
_ONE_AT_A_TIME = threading.Lock()  # seeds and thread counts belong to the process, should a worker have several threads


def run_study(study: Study, out: Path, workers: int | None = None, scheduler: str | None = None) -> None:
    """Run the jobs that have no metrics yet. One that fails leaves its reason in its folder, and stops no other."""
    jobs = [job for job in study.jobs if not (run_folder(out, job) / METRICS).exists()]
    log.info("%s: %d runs, %d of them finished before.", study.title, len(study.jobs), len(study.jobs) - len(jobs))
    if not jobs:
        return
    for name in {str(job.settings.get("data", {}).get("train", "burgers")) for job in jobs} & SYSTEMS.keys():
        system(name).dataset("train")  # made here on all cores, and not by one worker while the rest wait
    parallel = scheduler or (cluster_helps() and len(jobs) > 1 if workers is None else workers != 1)
    outcomes = (
        _on_cluster(jobs, out, workers, scheduler)
        if parallel
        else ((job, _attempt(job, out, Path.cwd())) for job in jobs)
    )
    with Progress(console=Console(stderr=True), refresh_per_second=1) as bar:
        task = bar.add_task("Runs", total=len(jobs))
        for job, failure in outcomes:
            if failure:
                write_text(run_folder(out, job) / FAILURE, failure + "\n")
                log.warning("The run %s failed: %s", job.name, failure)
            bar.advance(task)


def _on_cluster(
    jobs: list[Job], out: Path, workers: int | None, scheduler: str | None
) -> Iterator[tuple[Job, str | None]]:
    """Yield each job with its failure as it ends. A lost worker's job goes on elsewhere, from its last checkpoint."""
    with cluster(scheduler, workers and min(workers, len(jobs))) as client:
        # Jobs are handed out as threads come free. Dask cannot know their lengths, and would deal them out at once.
        waiting, finished, running = list(reversed(jobs)), SimpleQueue[Any](), dict[object, Job]()
        while waiting or running:
            for _ in range(min(len(waiting), max(1, sum(client.nthreads().values())) - len(running))):
                job = waiting.pop()
                future = client.submit(_attempt, job, out.absolute(), Path.cwd(), pure=False)
                running[future] = job
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=LOOK_SECONDS)
            except Empty:
                continue
            try:
                failure = future.result()
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
            yield running.pop(future), failure


def _attempt(job: Job, out: Path, home: Path) -> str | None:
    """Run a job, and return why it failed or None. It gets one thread, so that its numbers are the same anywhere."""
    from lightning_modules.run import train  # here, so that workers need not wait for the parent to load Lightning

    folder = run_folder(out, job)
    try:
        with _ONE_AT_A_TIME, chdir(home), threadpool_limits(1), hushed():
            (folder / FAILURE).unlink(missing_ok=True)
            train(["--out", os.fspath(folder), "--ckpt_path", "last"], job.settings)
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return None
