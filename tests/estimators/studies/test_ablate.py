import os
import signal
import threading
import time

import dask.distributed
import numpy as np
import pytest
from scipy import stats

import configs
from data.support.cluster import cluster
from data.support.errors import InputError
from estimators.cli import ablate
from estimators.evaluation import Conditions, evaluate
from estimators.selection.completion import bare_estimator
from estimators.studies.diagnostics import jacobian_norms
from estimators.studies.plan import read_study
from estimators.zoo import regression
from lightning_modules.cli import TrainingCLI
from lightning_modules.study import run_study
from tests import toys
from tests.processes import fork_server
from tests.toys import rows, study_file


@pytest.mark.usefixtures("uncalibrated")
def test_a_study_survives_a_failed_run_and_skips_finished_ones(tmp_path, wave_flags, monkeypatch):
    grid = {"rank": [4, 99], "training": ["rollout"]}
    arguments = [study_file(tmp_path, wave_flags, grid=grid, seeds=3), "--out", str(tmp_path), "--workers=1"]
    with pytest.raises(InputError, match="3 of 6 runs failed"):
        ablate.main(arguments)
    results, (summary,) = rows(tmp_path / "results.csv"), rows(tmp_path / "summary.csv")
    assert all("--data.rank 99" in row["status"] for row in results if row["rank"] == "99")
    errors = [float(row["error"]) for row in results if row["rank"] == "4"]
    assert len(set(errors)) == 3
    assert float(summary["error"]) == pytest.approx(np.mean(errors))
    assert float(summary["error_ci95"]) == pytest.approx(stats.t.interval(0.95, 2, scale=stats.sem(errors))[1])
    assert "Error against cost" in (tmp_path / "report.html").read_text()

    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/metrics.json")}
    study_file(tmp_path, wave_flags, grid=grid | {"rank": [4]}, seeds=3)
    monkeypatch.setattr("estimators.studies.figures.picture", toys.no_picture)
    ablate.main(arguments)
    assert len(stamps) == 3 and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())


@pytest.mark.usefixtures("uncalibrated")
def test_a_killed_worker_costs_nothing_and_workers_give_the_same_numbers(tmp_path, wave_flags, monkeypatch):
    monkeypatch.setattr("estimators.studies.figures.picture", toys.no_picture)
    study = study_file(
        tmp_path, wave_flags, grid={"epochs": [6], "training": ["rollout"], "model.iterations": [4]}, seeds=2
    )
    forked = {"distributed.worker.multiprocessing-method": fork_server().get_start_method()}
    with dask.config.set(forked), cluster(workers=2) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_in_the_middle():
            for _ in range(12_000):
                if len(list(tmp_path.glob("two/runs/*/checkpoints/last.ckpt"))) == 2:
                    os.kill(victim, signal.SIGKILL)
                    return killed.append(len(list(tmp_path.glob("two/runs/*/metrics.json"))))
                time.sleep(0.02)

        threading.Thread(target=kill_in_the_middle, daemon=True).start()
        ablate.main([study, "--out", str(tmp_path / "two"), "--scheduler", client.scheduler.address])
    ablate.main([study, "--out", str(tmp_path / "one"), "--workers=1"])
    one, two = (
        [
            (row["error"], toys.metrics_of(tmp_path / name / "runs" / row["run"])["training"]["curve"])
            for row in rows(tmp_path / name / "results.csv")
        ]
        for name in ("one", "two")
    )
    assert killed and killed[0] < 2 and one == two and one[0] != one[1]


def test_a_worker_that_joins_late_gets_a_job_while_the_first_is_still_busy(tmp_path, wave_flags, monkeypatch):
    def meet(job, out, home):
        (out / f"began-{job.seed}").touch()
        for _ in range(1200):
            if len(list(out.glob("began-*"))) == 2:
                return None
            time.sleep(0.05)
        return "it ran alone"

    monkeypatch.setattr("lightning_modules.study._attempt", meet)
    monkeypatch.setattr("lightning_modules.study.LOOK_SECONDS", 0.2)
    study = read_study(study_file(tmp_path, wave_flags, grid={"p": [2]}, seeds=2))
    with cluster(workers=1) as client:
        threading.Timer(1, client.cluster.scale, [2]).start()
        run_study(study, tmp_path, scheduler=client.scheduler.address)
    assert len(list(tmp_path.glob("began-*"))) == 2 and not list(tmp_path.rglob("failure.txt"))


@pytest.mark.parametrize("name", configs.names(configs.STUDIES))
def test_the_shipped_studies_hold_valid_settings(name):
    study = read_study(name)
    assert {job.settings["wandb"]["group"] for job in study.jobs} == {name}
    for job in (study.jobs[0], study.jobs[-1]):
        assert TrainingCLI([], job.settings).config["seed_everything"] == job.seed


def test_a_setting_outlives_a_preset_on_a_later_axis(tmp_path):
    (tmp_path / "s.yaml").write_text("base: {rank: 10, lambda: 0.5}\ngrid: {recipe: [best], model.steps: [7]}")
    (job,) = read_study(str(tmp_path / "s.yaml")).jobs
    cli = TrainingCLI([], job.settings)
    assert (cli.datamodule.reduction.rank, cli.model.cost.penalty, cli.model.steps) == (10, 0.5, 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grid: {p: [1]}\nseeds: 1000000000", "limit"),
        ("grids: 3", "grid"),
        ("gird: {}", "no section"),
        ("grid: {policy: [gur]}", "gur"),
        ("a: [", "YAML"),
    ],
)
def test_a_faulty_study_is_refused_at_once(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_study(str(tmp_path / "s.yaml"))


def test_the_jacobian_of_a_linear_estimator_is_its_closed_form(problem):
    linear = regression.fit(problem)
    estimator = bare_estimator(linear, problem)
    trial = evaluate({"": estimator}, toys.waves(), Conditions(1)).trials[0]
    expected = np.hypot(
        np.linalg.norm(linear.gain / problem.reading_deviations[:, None]),
        np.linalg.norm(problem.rom.dynamics.jacobians()[0]),
    )
    np.testing.assert_allclose(jacobian_norms(estimator, trial), expected, rtol=1e-6)


@pytest.mark.usefixtures("uncalibrated")
def test_the_quick_paper_study_draws_every_experiment(tmp_path, monkeypatch, few_wakes):
    shorter, read = {"trainer.max_epochs": 1, "model.iterations": 1, "data.starts": 2, "beta_q": 1e3}, configs.read
    monkeypatch.setattr(configs, "read", lambda name, *folder: shorter if name == "quick" else read(name, *folder))
    # Every figure is plotted, and those that a run's own report renders are not rendered again.
    for module in ("fields", "curves"):
        monkeypatch.setattr(f"estimators.report.{module}.picture", toys.no_picture)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    ablate.main(["paper", "--quick", "--workers=1", "--out", str(tmp_path)])
    page = (tmp_path / "report.html").read_text()
    shared = [
        "Error over time",
        "Fields",
        "Error by parameter",
        "Error by number of sensors",
        "Learning curves",
        "The leading modes",
    ]
    shared += ["The norm of the policy", "The distribution of the process noise"]
    for title in [f"{system}. {title}" for system in ("Burgers", "Cylinder") for title in shared] + [
        "Cylinder. Readings"
    ]:
        assert f"<h2>{title}" in page
    plain = next(
        r for r in rows(tmp_path / "summary.csv") if (r["system"], r["p"], r["recipe"]) == ("burgers", "4", "")
    )
    assert [float(plain[name]) for name in ("floor", "kf-roe")] == pytest.approx([0.0237, 0.638], rel=0.03)
