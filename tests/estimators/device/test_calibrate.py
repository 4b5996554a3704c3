import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest

import estimators
from estimators import calibrate as command
from estimators import device, evaluate, export
from estimators.device.campaign import Campaign
from estimators.device.logs import read_logs
from estimators.device.pipeline import calibrate_all
from estimators.device.settings import Settings
from estimators.model.budget import Budget
from estimators.monitor.outputs import exported_footprint
from estimators.monitor.staged import StagedEstimator
from estimators.program.runner import ProgramEstimator
from estimators.runs import store
from lightning_modules import fit
from tests import toys
from tests.estimators.device import rod

STORED = Path(__file__).parents[2] / "compatibility"
OWN = [*rod.SENSORS, "heat"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run that is trained on the handbook's rod, logs of a rod with a poor joint, and the run calibrated on them."""
    folder, generator = tmp_path_factory.mktemp("rod"), np.random.default_rng(0)
    fields, heat = zip(*(rod.temperatures(generator, 120) for _ in range(7)), strict=True)
    settings = {"method": "filter", "dynamics": "linear", "baselines": [], "report": False, "wandb.mode": "disabled"}
    fit(
        list(fields),
        controls=[pandas.DataFrame({"heat": own}) for own in heat],
        sensors=pandas.DataFrame(rod.SENSORS.items(), columns=["name", "index"]),
        outputs={"hottest": {"max": "all"}, "mean": {"mean": "all"}},
        noise=rod.NOISE,
        rank=5,
        out=folder / "run",
        settings=settings,
    )
    pandas.DataFrame(rod.REFERENCES.items(), columns=["name", "index"]).to_csv(folder / "references.csv", index=False)
    for seed in range(4):
        rod.logged(seed)[0].drop(columns="hottest").to_csv(folder / f"log{seed}.csv")
    logs = [str(folder / f"log{seed}.csv") for seed in range(3)]
    flags = [f"--references={folder}/references.csv", "--estimator=rl-roe", f"--out={folder}/new"]
    command.main([str(folder / "run"), *logs, *flags])
    return folder


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("estimators.device.report.plots.picture", toys.no_picture)


@pytest.fixture
def no_likelihood(monkeypatch):
    """Leaves out the fit to the sensors, which takes half of a small calibration's time."""
    monkeypatch.setattr("estimators.device.pipeline.adjust", lambda *_: None)


def tracked(run, log):
    return estimators.load(run).track(log[list(rod.SENSORS)].to_numpy(), controls=log[["heat"]].to_numpy())


def test_references_mend_the_field_between_them_too_and_the_intervals_hold(folder):
    log, fields = rod.logged(10, 400)
    before, after = (tracked(folder / name, log) for name in ("run", "new"))
    assert rod.rms((before.field - fields)[:, 0]) > 1.5
    assert rod.rms((after.field - fields)[:, 0]) < 0.05
    assert rod.rms((after.field - fields)[:, 1]) < 0.25 * rod.rms((before.field - fields)[:, 1])  # no reference there
    assert rod.rms(after.field - fields) < 0.5 * rod.rms(before.field - fields)
    hottest, true = after.outputs["hottest"], fields.max(1)
    assert rod.rms(hottest.value - true) < 0.08
    assert ((hottest.lower <= true) & (true <= hottest.upper)).mean() > 0.85
    assert (hottest.upper - hottest.lower).mean() < 0.4
    assert ((after.lower <= fields) & (fields <= after.upper)).mean() > 0.8


def test_the_alarm_is_quiet_on_the_healthy_device_and_rises_for_wear_and_for_a_sensor_that_jumps(folder):
    healthy, worn = rod.logged(11)[0], rod.logged(11, gain=1.2)[0]
    assert tracked(folder / "run", healthy).alarm.mean() > 0.3
    assert tracked(folder / "new", healthy).alarm.mean() <= 0.02
    assert tracked(folder / "new", worn).alarm.mean() > 0.7
    healthy.loc[100:, "far"] += 1
    track = tracked(folder / "new", healthy)
    assert not track.alarm[:100].any()
    assert track.alarm[110:].all()
    assert track.suspect[100:, 1].any()


def test_gaps_spikes_and_a_warm_start_leave_the_correction_sound(folder):
    log, fields = rod.logged(12, 300)
    log.loc[np.random.default_rng(0).random(300) < 0.2, "near"] = np.nan
    log.loc[150:170, list(rod.SENSORS)] = np.nan
    log.loc[220, "far"] = 9999
    errors = rod.errors(estimators.load(folder / "new"), log[50:], fields[50:])[:, 0]
    assert rod.rms(errors[20:]) < 0.3
    assert rod.rms(errors[:20]) < 1


def test_an_estimator_that_is_no_program_gets_the_same_step_in_stages(folder):
    class Plain(estimators.Estimator):
        state_size = (inner := estimators.load(folder / "run")).state_size
        advance = staticmethod(inner.advance)

    log, fields = rod.logged(14)
    campaign = Campaign(
        *read_logs(Plain.inner, [folder / f"log{seed}.csv" for seed in range(3)], rod.REFERENCES), Settings()
    )
    staged = calibrate_all({"plain": Plain(Plain.inner.setup, Plain.inner.companions)}, campaign).lead.estimator
    assert isinstance(staged, StagedEstimator)
    assert rod.rms(rod.errors(staged, log, fields)[:, 0]) < 0.05
    staged.inner = Plain.inner
    store.save(folder / "staged.h5", {"rl-roe": staged})
    np.testing.assert_array_equal(
        *(rod.errors(one, log, fields) for one in (staged, estimators.load(folder / "staged.h5")))
    )


def test_the_calibrated_run_streams_smooths_and_forecasts(folder):
    estimator, (log, fields) = estimators.load(folder / "new"), rod.logged(13)
    readings, heat = log[list(rod.SENSORS)].to_numpy(), log[["heat"]].to_numpy()
    state = estimator.init()
    for reading, control in zip(readings[:100], heat, strict=False):
        state = estimator.step(state, reading, control)
    np.testing.assert_allclose(estimator.field(state), estimator.estimate(readings, heat)[99], atol=1e-9)
    assert rod.rms((estimator.smooth(readings, heat) - fields)[:, 0]) < 0.06
    assert rod.rms((estimator.forecast(state, 20, heat[100:120]) - fields[100:120])[:, 0]) < 0.45


@pytest.mark.parametrize("kind", ["c", "onnx", "fmu"])
def test_its_exports_pass_their_check_against_python_with_outputs_and_bounds(folder, tmp_path, kind):
    out = tmp_path / f"rod.{kind}"
    export.main([str(folder / "new"), f"--format={kind}", f"--out={out}", "--track", "--points=0,1"])
    assert out.exists()


def test_training_does_not_go_on_in_a_calibrated_run(folder, tmp_path):
    run = shutil.copytree(folder / "new", tmp_path / "new")
    (run / "config.yaml").write_text("{}")
    with pytest.raises(estimators.InputError, match="would lose its calibration"):
        toys.train("--out", run, "--ckpt_path=last")
    assert (run / "estimator.h5").read_bytes() == (folder / "new/estimator.h5").read_bytes()


def test_the_report_opens_with_held_out_errors_that_a_later_log_bears_out(folder, tmp_path, no_pictures):
    scores = toys.metrics_of(folder / "new")["calibration"]
    evaluate.main(
        [
            str(folder / "new"),
            "--log",
            f"{folder}/log3.csv",
            f"--references={folder}/references.csv",
            f"--out={tmp_path}",
        ]
    )
    later, (log, _) = toys.metrics_of(tmp_path)["estimators"], rod.logged(3)
    direct = tracked(folder / "run", log).field[:, 0] - log["tip"]
    assert later["uncalibrated"]["references"]["tip"]["rmse"] == pytest.approx(rod.rms(direct))
    assert later["uncalibrated"]["references"]["tip"]["bias"] == pytest.approx(direct.mean())
    for name, when in (("uncalibrated", "before"), ("rl-roe", "after")):
        assert scores["references"]["tip"][when]["rmse"] == pytest.approx(
            later[name]["references"]["tip"]["rmse"], rel=0.5
        )
    assert later["rl-roe"]["sensors"]["near"]["rmse"] < 3 * rod.NOISE < later["uncalibrated"]["sensors"]["near"]["rmse"]
    assert scores["left_out"] == "logs"
    page = (folder / "new/report.html").read_text()
    assert page.index("at the references?") < page.index("away from the references?") < page.index("<table")


def test_an_output_can_be_the_only_reference_of_a_single_log_and_the_run_can_be_calibrated_again(
    folder, tmp_path, no_pictures, no_likelihood
):
    log = rod.logged(20, 400)[0][[*OWN, "hottest"]]
    log.loc[log.index % 3 > 0, "hottest"] = np.nan
    log.loc[99, "hottest"] = -999
    device.calibrate(folder / "run", log, out=tmp_path / "once", estimator="rl-roe")
    metrics, (later, fields) = toys.metrics_of(tmp_path / "once"), rod.logged(21)
    assert metrics["calibration"]["kept"].items() >= {"field": False, "outputs": True}.items()
    assert "1 values of the reference 'hottest'" in metrics["notes"][0]
    assert rod.rms(tracked(tmp_path / "once", later).outputs["hottest"].value - fields.max(1)) < 0.15

    again = device.calibrate(
        tmp_path / "once", rod.logged(22, 400, joint=0.4)[0], rod.REFERENCES, out=tmp_path / "twice"
    )
    assert rod.rms(rod.errors(again, *rod.logged(23, joint=0.4))[:, 0]) < 0.15


def test_logs_of_the_simulation_itself_do_no_harm_and_leave_the_field_unchecked(folder, tmp_path, no_pictures):
    logs = [rod.logged(seed, device=False)[0][OWN] for seed in (30, 31)]
    estimator, trial = device.calibrate(folder / "run", logs, out=tmp_path / "same"), rod.logged(32, 600, device=False)
    assert rod.rms(rod.errors(estimator, *trial)) <= 1.05 * rod.rms(rod.errors(estimators.load(folder / "run"), *trial))
    assert "the field away from the sensors is unchecked" in (tmp_path / "same/report.html").read_text()


def test_a_calibration_stays_within_its_runs_budget(folder, tmp_path, no_pictures, no_likelihood):
    plain = estimators.load(folder / "run")
    budget = Budget(flash=exported_footprint(estimators.load(folder / "new")).flash - 1024)
    store.save(
        tmp_path / "small.h5",
        {"rl-roe": ProgramEstimator(replace(plain.setup, budget=budget), plain.program, plain.companions)},
    )
    logs = [folder / f"log{seed}.csv" for seed in range(3)]
    small = device.calibrate(tmp_path / "small.h5", logs, rod.REFERENCES, out=tmp_path / "new")
    assert budget.holds(exported_footprint(small))
    assert rod.rms(rod.errors(small, *rod.logged(10))[:, 0]) < 0.2
    assert "budget" in toys.metrics_of(tmp_path / "new")["notes"][0]


@pytest.mark.parametrize("run", ["version-1/run", "version-2/guided", "version-2/moving", "version-2/record"])
def test_a_run_of_an_earlier_release_learns_a_shift_at_its_reference(run, tmp_path, no_pictures, no_likelihood):
    estimator = estimators.load(STORED / run)
    setup, point = estimator.setup, int(np.flatnonzero(estimator.rom.decoder.valid)[3])
    rows = np.resize(setup.example, (120, setup.example.shape[1]))
    readings, inputs = np.hsplit(rows, [len(setup.sensors)])
    plain = estimator.field(estimator.run(readings, inputs), [point])[:, 0]
    measured = plain + 0.5 * plain.std()
    log = pandas.DataFrame(rows, columns=[*setup.sensors.names, *setup.input_names]).assign(probe=measured)
    calibrated = device.calibrate(STORED / run, log, {"probe": point}, out=tmp_path / "new", estimator="rl-roe")
    track = calibrated.track(readings, controls=inputs)
    assert rod.rms(track.field.reshape(120, -1)[:, point] - measured) < 0.05 * plain.std()


@pytest.mark.parametrize(
    ("change", "table", "message"),
    [
        (lambda log: log[:12], None, r"bad.csv is too short to calibrate on: it has 12 steps"),
        (lambda log: log[:60], None, r"bad.csv: too short to calibrate on, with 60 steps"),
        (lambda log: log.drop(columns="heat"), None, r"bad.csv has no column for the control input 'heat'"),
        (lambda log: log, "name,index\ntip,99\n", r"'tip'.*99"),
        (lambda log: log, "name,index\nnear,0\n", r"'near' is one of the run's own sensors"),
        (lambda log: log[OWN], "name,index\ntip,0\n", r"no log has values of any of them"),
        (lambda log: log.assign(tip=log["tip"][:5]), "name,index\ntip,0\n", r"only 5 values of the reference 'tip'"),
    ],
)
def test_a_log_that_will_not_do_is_refused_and_nothing_is_written(folder, tmp_path, change, table, message):
    change(rod.logged(0)[0]).to_csv(tmp_path / "bad.csv")
    (tmp_path / "table.csv").write_text(table or "")
    run = shutil.copytree(folder / "run", tmp_path / "run")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(estimators.InputError, match=message):
        device.calibrate(run, tmp_path / "bad.csv", table and tmp_path / "table.csv", out=tmp_path / "new")
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert not (tmp_path / "new").exists()


def test_options_that_contradict_each_other_are_refused(folder):
    run, log = str(folder / "run"), str(folder / "log0.csv")
    with pytest.raises(estimators.InputError, match="is the run itself"):
        command.main([run, log, "--out", run])
    with pytest.raises(estimators.InputError, match="is given twice"):
        command.main([run, log, log, "--out", str(folder / "other")])
    with pytest.raises(estimators.InputError, match="--noise is for snapshots"):
        evaluate.main([run, "--log", log, "--noise=1"])
    with pytest.raises(estimators.InputError, match="--references is for a device's logs"):
        evaluate.main([run, "--references=references.csv"])
