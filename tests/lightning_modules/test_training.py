import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
import xarray
from scipy import signal

import estimators
from data import trajectories
from data.layout import Layout
from data.sensors.faults import FaultSizes
from data.support.errors import InputError
from data.trajectories import Dataset, Trajectory
from estimators.policies.mlp import MLP
from estimators.report.fields import field_plate
from lightning_modules import fit
from lightning_modules.checkpoints import HDF5Checkpoints, best_weights
from lightning_modules.cli import TrainingCLI
from lightning_modules.ppo import PPO
from lightning_modules.rollout import Rollout
from tests import toys
from tests.processes import Forked

# The error that a short training must reach by PPO and through the rollout, as a share of `least_squares_error`.
# Each lies about 15% above what is measured. The linear policy has little to gain on that, so it starts far above it.
TARGETS = {
    "linear": (1.1, 1.05),
    "mlp": (0.8, 0.46),
    "window": (0.8, 0.61),
    "gru": (0.82, 0.48),
    "lstm": (0.83, 0.43),
    "attention": (0.82, 0.42),
    "gain": (0.58, 0.53),
}


def fitted(problem, *arguments):
    """A model trained without the rest of a run."""
    cli = TrainingCLI([*arguments, "--trainer.enable_checkpointing=false", "--trainer.enable_progress_bar=false"], {})
    cli.model.attach(problem, cli.config_init["policy"], 0)
    cli.trainer.fit(cli.model, datamodule=cli.datamodule)
    return cli.model


def write(path, states):
    trajectories.write(path, Dataset((Trajectory("a", states),), Layout(states.shape[1:])))
    return path


def least_squares_error(problem):
    """The validation error of the least-squares map from the present readings, with no memory."""
    episodes, ones = problem.episodes, np.ones(len(problem.readings))
    weights = np.linalg.lstsq(np.c_[problem.readings, ones], problem.coordinates)[0]
    return episodes.score(episodes.readings @ weights[:-1] + weights[-1])


@pytest.mark.parametrize("training", ["ppo", "rollout"])
@pytest.mark.parametrize("policy", TARGETS)
def test_every_policy_learns_either_way(problem, policy, training):
    size = [f"--model.episodes={128 if training == 'ppo' else 16}", "--model.steps=12", "--model.dropout=0"]
    size += [f"--model.iterations={80 if (policy, training) == ('mlp', 'ppo') else 40}", "--trainer.max_epochs=1"]
    start = ["--model.damping=0"] * (policy == "linear")
    model = fitted(problem, "--config", policy, "--config", training, *size, *start)
    target = TARGETS[policy][training == "rollout"] * least_squares_error(problem)
    assert model.best_error < target < 0.9 * model.history[0]["validation/error"]


@pytest.mark.parametrize("policy", ["mlp", "gru", "gain", "attention"])
def test_ppo_replays_whole_episodes_to_the_probabilities_it_sampled_with(problem, policy):
    model = fitted(
        problem,
        "--config",
        policy,
        "--model.iterations=2",
        "--model.episodes=16",
        "--model.minibatch=96",
        "--model.gamma=0.5",
        "--trainer.max_epochs=1",
    )
    generator = torch.Generator().manual_seed(0)
    minibatches = list(model._minibatches(model._collect(generator)[0], generator))
    assert [tuple(m.shape) for m in minibatches] == [(96, 1) if policy == "mlp" else (4, 24)] * 4
    for minibatch in minibatches:
        mean, sigma = model._gaussian(minibatch["inputs"], minibatch["scaled"])
        found = torch.distributions.Normal(mean, sigma).log_prob(minibatch["output"]).sum(-1)
        torch.testing.assert_close(found, minibatch["log_prob"], atol=1e-3, rtol=0)


def test_the_value_is_bootstrapped_at_an_episodes_end(problem):
    model = fitted(problem, "--model.iterations=1", "--model.episodes=4", "--model.gamma=0.5", "--trainer.max_epochs=1")
    with torch.no_grad():
        model.critic[-1].weight.zero_()
        targets = []
        for value in (0.0, 10.0):
            model.critic[-1].bias.fill_(value)
            targets.append(model._collect(torch.Generator().manual_seed(0))[0]["value_target"][:, -1])
    torch.testing.assert_close(targets[1] - targets[0], torch.full((4, 1), 10 * model.gamma))


def test_the_advantages_are_the_discounted_sums_of_the_temporal_differences(problem):
    model = fitted(problem, "--model.iterations=1", "--model.episodes=4", "--model.gamma=0.5", "--trainer.max_epochs=1")
    gae = model._torchrl.advantage
    seen = []
    model._torchrl = model._torchrl._replace(advantage=lambda batch: seen.append(batch.clone()) or gae(batch))
    found = model._collect(torch.Generator().manual_seed(0))[0]["advantage"][..., 0]
    (batch,) = seen
    differences = (batch["next", "reward"] + model.gamma * batch["next", "state_value"] - batch["state_value"])[..., 0]
    expected = signal.lfilter([1], [1, -model.gamma * model.gae_lambda], differences.numpy()[:, ::-1])[:, ::-1]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(("cost", "expected"), [("relative", [-0.5, -1, -4]), ("squared", [-0.5, -1, -(np.e**3)])])
def test_a_runaway_relative_error_counts_by_its_logarithm(problem, cost, expected):
    flags = ["--model.iterations=1", "--model.episodes=3", "--model.mirrored=false", "--model.gamma=0"]
    model = fitted(problem, *flags, f"--model.cost={cost}", "--model.branches=0", "--trainer.max_epochs=1")
    model._torchrl.env.cost = lambda *_: torch.tensor([0.5, 1, np.e**3])
    targets = model._collect(torch.Generator().manual_seed(0))[0]["value_target"]
    np.testing.assert_allclose(targets[:, 0, 0], expected, rtol=1e-5)


def test_the_kl_limit_holds_back_a_learning_rate_that_is_too_high(problem):
    flags = ["--model.episodes=192", "--model.minibatch=512", "--model.learning_rate=0.01", "--model.log_sigma=-3"]
    flags += ["--model.steps=8", "--model.iterations=10", "--trainer.max_epochs=5"]
    # The third epoch is the one compared, so the last two only set the schedule.
    flags += ["--trainer.callbacks+=EarlyStopping", "--trainer.callbacks.monitor=validation/best_error"]
    flags += ["--trainer.callbacks.min_delta=1e9", "--trainer.callbacks.patience=2"]
    held, free = (fitted(problem, *flags, f"--model.kl_limit={limit}").history[3] for limit in (0.05, "null"))
    # σ narrows fast in so short a run, so the limit lags: it gives 0.10, against more than 3 without it.
    assert held["train/kl_approx"] < 0.125
    assert free["train/kl_approx"] > 1


@pytest.mark.parametrize(("grow", "offset", "iterations"), [(True, 0.1, 30), (True, 0, 10), (False, 0.1, 10)])
def test_a_growing_training_is_three_times_as_long_under_faults(problem, grow, offset, iterations):
    model = Rollout(iterations=10, grow=grow, blend=False)
    model.attach(replace(problem, fault_sizes=FaultSizes(offset=offset)), MLP(), 0)
    assert model.iterations == iterations


def test_the_paper_preset_normalises_by_running_moments(problem):
    model = fitted(problem, "--config=paper", "--trainer.max_epochs=2", "--model.passes=2")
    assert model.global_step == 2 * 2 * round(10 * 60 / 64)
    assert model.moments.sums[0].tolist() == [2 * 10 * 60] * 8
    np.testing.assert_allclose(model.learned.input_offset, problem.reading_mean, atol=0.15)


def test_presets_compose_and_flags_win_wherever_they_stand():
    cli = TrainingCLI(
        ["fit", "--data.rank=7", "--config=paper", "--config=rollout", "--config=gru", "--model.carry=0.5"], {}
    )
    assert (type(cli.model), type(cli.config_init["policy"]).__name__) == (Rollout, "GRU")
    assert (cli.datamodule.reduction.rank, cli.model.carry, cli.model.learning_rate, cli.model.optimiser) == (
        7,
        0.5,
        1e-2,
        "soap",
    )
    assert type(TrainingCLI([], {}).model) is PPO


def test_a_run_comes_near_the_floor_and_beats_every_baseline(run):
    metrics = toys.metrics_of(run)
    learned, _, *baselines = (score["error"] for score in metrics["estimators"].values())
    assert 1 < learned / metrics["floor"]["error"] < 1.05
    assert learned < 0.9 * min(baselines)


@pytest.mark.usefixtures("uncalibrated")
def test_a_runs_config_repeats_it_in_a_new_folder(tiny_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before, metrics = (tiny_run / "estimator.h5").read_bytes(), toys.metrics_of(tiny_run)
    folder, again = toys.train("--config", tiny_run / "config.yaml", "--out", tiny_run)
    assert (folder.name, again["estimators"], again["training"]) == (
        "run-2",
        metrics["estimators"],
        metrics["training"],
    )
    assert (tiny_run / "estimator.h5").read_bytes() == before


@pytest.mark.parametrize("recipe", [[], ["--config=best", "--search_minutes=0.5"]], ids=["default", "best"])
def test_test_data_choose_nothing(wave_flags, tmp_path, recipe):
    other = write(tmp_path / "other.h5", 5 * toys.wave(0.6))
    flags = [*recipe, *wave_flags, *toys.TINY, "--data.sensors=2", "--data.rank=auto"]
    runs = [toys.train(*flags, *more, "--out", tmp_path / "run")[0] for more in ([], ["--data.test", other])]
    first, second = (estimators.load(folder).track(toys.wave(0.3)[:, :2]) for folder in runs)
    np.testing.assert_array_equal(first.upper, second.upper)


@pytest.mark.usefixtures("uncalibrated")
def test_where_learning_adds_nothing_the_user_is_told_and_gets_the_best_baseline(wave_flags, tmp_path):
    folder, metrics = toys.train(*wave_flags, *toys.TINY, "--model.learning_rate=0", "--out", tmp_path)
    assert "Learning added nothing" in metrics["notes"][0]
    scores, readings = metrics["estimators"], toys.wave(0.3)[:, [0, 7]]
    assert scores["rl-roe"]["validation_error"] == min(score["validation_error"] for score in scores.values())
    np.testing.assert_array_equal(
        *(estimators.load(folder, n).estimate(readings) for n in (None, metrics["training"]["kept"]))
    )


@pytest.mark.usefixtures("uncalibrated")
def test_rollout_starts_from_a_ppo_run_and_only_from_a_matching_one(wave_flags, tiny_run, tmp_path):
    folder, first = tiny_run, toys.metrics_of(tiny_run)
    onward = [*wave_flags, *toys.TINY, "--config=rollout", "--model.start_from", folder, "--out", tmp_path / "on"]
    assert (
        toys.train(*onward)[1]["training"]["curve"]["validation_error"][0]
        == first["training"]["policy_validation_error"]
    )
    with pytest.raises(InputError, match="another policy"):
        toys.train(*onward, "--config=gru")


@pytest.mark.parametrize("training", ["ppo", "rollout"])
@pytest.mark.usefixtures("uncalibrated")
def test_divergence_is_explained_and_the_best_finite_policy_kept(wave_flags, tmp_path, monkeypatch, caplog, training):
    owner = {"ppo": PPO, "rollout": Rollout}[training]
    honest = owner.descend
    monkeypatch.setattr(
        owner, "descend", lambda self, loss: honest(self, loss * (np.nan if self.iteration == 4 else 1))
    )
    folder, metrics = toys.train(*wave_flags, *toys.TINY, "--config", training, "--out", tmp_path)
    assert "diverged in epoch 2" in caplog.text
    assert "diverged" in metrics["notes"][0]
    assert all(weights.isfinite().all() for weights in best_weights(folder).values())
    curve = metrics["training"]["curve"]["validation_error"]
    assert len(curve) == 2 and metrics["training"]["policy_validation_error"] == min(curve)


@pytest.mark.usefixtures("uncalibrated")
def test_units_do_not_matter(tmp_path):
    errors = []
    for factor, shift in ((1, 0), (1e-6, 0), (1e6, 1e11)):
        path = write(tmp_path / "a.h5", factor * toys.wave(0.2, 150) + shift)
        flags = ["--config=rollout", *toys.TINY, "--model.iterations=10", "--data.sensors=[0,7]", "--data.rank=6"]
        metrics = toys.train(*flags, "--data.train", path, "--out", tmp_path / "run")[1]
        errors.append([score["fluctuation_error"] for score in metrics["estimators"].values()])
    ratios = np.array(errors[1:]) / errors[0]
    np.testing.assert_allclose(ratios[:, 2:], 1, rtol=1e-6)
    np.testing.assert_allclose(ratios[:, :2], 1, rtol=0.2)  # a last bit changes a short training as another seed would


def awkward(kind):
    states = toys.wave(0.2, 20 if kind == "short" else 80)
    states[:, 0] = 3.0 if kind == "constant sensor" else states[:, 0]
    states[[0, 30, 70] if kind == "zero snapshots" else []] = 0
    return (100 * states).astype(np.int16) if kind == "integers" else states


@pytest.mark.parametrize(
    ("kind", "sensors", "most"),  # the most error that is allowed, as a share of the mean field's
    [
        ("constant sensor", "[0,7]", 0.4),
        ("constant sensor", "[0]", 1.02),  # it tells nothing, so the mean field is right
        ("duplicates", "[3,3,7]", 0.15),
        ("zero snapshots", "2", 0.8),
        ("integers", "2", 0.3),
        ("short", "1", 1.2),  # training sees less than half a period
        ("many", "20", 1e-6),  # they determine all eight modes
    ],
)
def test_awkward_data_work(tmp_path, kind, sensors, most):
    np.save(tmp_path / "a.npy", awkward(kind))
    flags = [
        "--data.train",
        tmp_path / "a.npy",
        "--data.sensors",
        sensors,
        "--baselines=null",
        "--report",
        kind == "short",
    ]
    folder, metrics = toys.train(*toys.TINY, *flags, "--out", tmp_path / "run")
    assert all(np.isfinite(score["error"]) for score in metrics["estimators"].values())
    estimator, states = estimators.load(folder), awkward(kind)
    track = estimator.track(estimator.sensors.measure(states))
    assert np.isfinite(track.upper).all()
    assert np.linalg.norm(track.field - states) / np.linalg.norm(states - states.mean(0)) < most


def with_value(value):
    states = toys.wave(0.2)
    states[17, 3] = value
    return states


@pytest.mark.parametrize(
    ("states", "flags", "message"),
    [
        (with_value(np.inf), [], r"not finite.*step 17, point \(3,\)"),
        (np.ones((60, 24)), [], "constant"),
        (toys.wave(0.2, 6), [], "too short"),
        (toys.wave(0.2), ["--data.sensors=[0,24]"], "outside the field"),
        (toys.wave(0.2), ["--data.sensors=0"], "at least one"),
        (toys.wave(0.2), ["--data.sensors=100000"], "limit"),
        (toys.wave(0.2), ["--data.rank=30"], "more than the training data hold"),
        (toys.wave(0.2), ["--data.rank=12"], "at most 8"),
        (toys.wave(0.2), ["--data.noise=-1"], "noise"),
        (toys.wave(0.2), ["--data.test=burgers"], "shape"),
        (toys.wave(0.2), ["--data.test=absent.h5"], "absent.h5"),
        (toys.wave(0.2), ["--config=bets"], "neither a file nor one of: .*best"),
        (toys.wave(0.2), ["--data.rnak=3"], "data.rnak"),
        (toys.wave(0.2), ["--model.gamma=2"], "between 0 and 1"),
        (toys.wave(0.2), ["--policy=no.Such"], "no.Such|No module"),
        (toys.wave(0.2), ["--trainer.accelerator=abacus"], "abacus"),
        (toys.wave(0.2), ["--trainer.precision=bf16-mixed"], "too few digits"),
        (toys.wave(0.2), ["--model.kl_limit=0"], "kl_limit"),
        (toys.wave(0.2), ["--trainer.gradient_clip_val=1"], "gradient_clip_val.*model.gradient_norm"),
    ],
)
def test_bad_input_is_named_before_training_and_leaves_nothing(tmp_path, states, flags, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        toys.train(*toys.TINY, "--data.train", write(tmp_path / "a.h5", states), *flags, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.usefixtures("uncalibrated")
def test_python_trains_on_arrays_and_xarray_alike_and_never_reads_them_back(tmp_path, monkeypatch):
    states, opened, honest = toys.wave(0.2, 80), [], h5py.File.__init__

    def spy(file, name, mode="r", *more, **options):
        opened.append((str(name), mode))
        honest(file, name, mode, *more, **options)

    settings = {"model.iterations": 2, "beta_q": 10, "report": False, "baselines": [], "wandb.mode": "disabled"}
    options = {"sensors": np.array([0, 7]), "rank": 4, "config": ["lstm", "rollout", "quick"], "settings": settings}
    labelled = xarray.DataArray(states.T, {"x": toys.X, "time": np.arange(80.0)}, name="h", attrs={"units": "m"})
    with monkeypatch.context() as patch:
        patch.setattr(h5py.File, "__init__", spy)
        plain, other = (fit(source, out=tmp_path / "run", **options) for source in (states, labelled))
    read = {Path(name).name for name, mode in opened if mode == "r"}
    assert "estimator.h5" in read and "train.h5" not in read
    np.testing.assert_allclose(plain.estimate(states[:, [0, 7]]), other.estimate(states[:, [0, 7]]), atol=1e-6)
    assert (other.layout.units, sorted(path.name for path in tmp_path.iterdir())) == (("m",), ["run", "run-2"])

    # The copy of the inputs is there so that the command can repeat the run.
    again = toys.train("--config", tmp_path / "run/config.yaml", "--out", tmp_path / "again")[0]
    np.testing.assert_allclose(
        estimators.load(again).estimate(states[:, [0, 7]]), plain.estimate(states[:, [0, 7]]), atol=1e-6
    )


def test_a_checkpoint_is_never_unpickled(wave_flags, tmp_path):
    torch.save({"state_dict": {}}, tmp_path / "pickled.ckpt")
    with pytest.raises(InputError, match="not an HDF5 file"):
        toys.train(*wave_flags, *toys.TINY, "--ckpt_path", tmp_path / "pickled.ckpt", "--out", tmp_path / "run")


SPY = """
import json, lightning
class Spy(lightning.Callback):
    def on_train_end(self, trainer, module):
        facts = [sum(p.sum().item() for p in module.parameters()), module.learned.estimate_scale.tolist()]
        facts.append(module.history[-1]["train/cost"])
        json.dump(facts, open(f"rank{trainer.global_rank}.json", "w"))
"""


def test_ddp_shares_weights_and_normalisation_but_not_episodes(wave_flags, tmp_path, monkeypatch):
    (tmp_path / "spy.py").write_text(SPY)
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    flags = [
        "--trainer.devices=2",
        "--trainer.strategy=ddp",
        "--trainer.callbacks+=spy.Spy",
        "--model.running_normalisation=true",
    ]
    done = Forked("train", *wave_flags, *toys.TINY, *flags, "--out=run", cwd=tmp_path).finish()
    assert done.returncode == 0, done.stderr
    first, second = (json.loads((tmp_path / f"rank{rank}.json").read_text()) for rank in (0, 1))
    assert first[:2] == second[:2]
    assert first[2] != second[2]
    training = HDF5Checkpoints().load_checkpoint(tmp_path / "run/checkpoints/last.ckpt")["training"]
    assert training["history"][-1]["steps"] == 2 * 6 * 16 * 12
    assert [path.name for path in tmp_path.glob("run*")] == ["run"]


def shaped(kind):
    # Noise takes more data to calibrate on. With gaps, the test data must also outlast the slow start.
    steps = {"recorded": 750, "volume": 250, "matrix": 250}.get(kind, 70)
    states, generator = toys.wave(0.2, steps), np.random.default_rng(0)
    if kind == "pairs":
        return Dataset(tuple(Trajectory(str(k), states[k : k + 2]) for k in range(40)), Layout((24,)))
    if kind == "uneven lengths":
        return Dataset(tuple(Trajectory(str(k), states[:k]) for k in (70, 3, 1, 30)), Layout((24,)))
    if kind == "recorded":
        readings = np.where(generator.random((steps, 2)) < 0.2, np.nan, 9 * states[:, [1, 8]] + 32)
        return Dataset((Trajectory("a", states, readings=readings),), Layout((24,)), reading_names=("left", "right"))
    layout = {
        "scattered": Layout((24,), points={name: generator.random(24) for name in "xyz"}),
        "volume": Layout((2, 3, 4)),
        "one point": Layout((1,)),
    }.get(kind, Layout((24,), ("x",), {"x": toys.X}))
    return Dataset((Trajectory("a", states[:, : layout.size].reshape(steps, *layout.shape)),), layout)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("kind", "flags", "most"),  # the most RMSE that is allowed, as a share of the mean field's
    [
        ("pairs", ["--config=gru"], 0.25),
        ("uneven lengths", toys.LSTM, 0.25),
        ("recorded", [], 0.3),
        ("scattered", [], 0.25),
        ("volume", ["--data.noise=0.1"], 0.2),
        ("one point", ["--data.sensors=1"], 1e-6),
        ("matrix", [f"--data.sensors={[[1.0] * 5 + [0.0] * 19]}", "--data.noise=0.1"], 0.65),
        ("forbidden", ["--data.sensors=2", "--data.forbidden=[{x: [0, 5]}]"], 0.5),
    ],
)
def test_every_kind_of_field_and_sensor_trains_to_a_report(tmp_path, monkeypatch, kind, flags, most):
    monkeypatch.setattr("estimators.report.run.field_plate", partial(field_plate, frames=1))
    if kind not in ("pairs", "uneven lengths"):  # only the lengths of the trajectories bear on these figures
        monkeypatch.setattr("estimators.report.curves.picture", toys.no_picture)
    if kind in ("matrix", "forbidden"):  # these are drawn as "recorded" and the plain waves are
        monkeypatch.setattr("estimators.report.fields.picture", toys.no_picture)
        monkeypatch.setattr("estimators.report.tracking.picture", toys.no_picture)
    trajectories.write(tmp_path / "a.h5", shaped(kind))
    flags = [*toys.TINY, *flags, "--report=true", "--baselines=null", "--data.train", tmp_path / "a.h5"]
    folder, metrics = toys.train(*flags, "--out", tmp_path / "run")
    learned, mean_field = (metrics["estimators"][name]["rmse"] for name in ("rl-roe", "mean-field"))
    assert metrics["floor"]["rmse"] - 1e-7 <= learned < most * mean_field
    assert 0.75 < metrics["tracking"]["coverage"] < 0.98  # of 90% intervals, on as few as 13 steps
    sensors = estimators.load(folder).sensors
    assert kind != "recorded" or sensors.names == ("left", "right")
    assert kind != "forbidden" or (toys.X[sensors.indices] > 5).all()


@pytest.mark.parametrize("words", [["a.h5", "b.h5"], ["[a.h5, b.h5]"]])
def test_several_sources_come_as_words_or_as_a_list(words):
    assert TrainingCLI(["--data.train", *words, "--data.rank", "3"], {}).datamodule.sources["train"] == ["a.h5", "b.h5"]
