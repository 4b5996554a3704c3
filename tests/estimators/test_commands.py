"""The commands as real processes: in a user's folder, interrupted, and out of disk."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import estimators
from data.errors import InputError
from tests import toys

ROE = str(Path(sys.executable).with_name("roe"))
POLICY = """
import torch
from estimators.policies import Policy

class Mine(Policy):
    def __init__(self, width: int = 4):
        super().__init__()
        self.width = width

    def build(self, dimensions):
        first, last = torch.nn.Linear(dimensions.inputs, self.width), torch.nn.Linear(self.width, dimensions.modes)
        self.net = torch.nn.Sequential(first, torch.nn.GELU(), last)

    def step(self, inputs, estimate, memory):
        return self.net(inputs), memory
"""


def call(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)


def wait_for(path, process):
    deadline = time.monotonic() + 240
    while not path.exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def test_a_users_policy_trains_in_a_folder_with_data_and_configs_and_loads_without_its_class(wave_flags, tmp_path):
    for name in ("data", "configs"):
        (tmp_path / name).mkdir()
    (tmp_path / "mine.py").write_text(POLICY)
    (tmp_path / "configs/mine.yaml").write_text("policy: {class_path: mine.Mine, init_args: {width: 16}}", "utf-16")
    flags = ["--config=configs/mine.yaml", "--config=rollout", "--trainer.max_epochs=2", "--baselines=[]"]
    result = call(sys.executable, "-m", "estimators.train", *wave_flags, *flags, cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert result.returncode == 0, result.stderr
    assert "warn" not in result.stderr.lower() and "site-packages" not in result.stderr
    assert "kf-roe" in result.stdout and "Results are in runs/train" in result.stdout
    (tmp_path / "mine.py").unlink()
    assert toys.metrics_of(tmp_path / "runs/train")["estimators"]["rl-roe"]["settings"] == {"policy": "Mine"}
    assert np.isfinite(estimators.load(tmp_path / "runs/train").estimate([[2.0, 2.0]])).all()


@pytest.mark.parametrize("module", ["data", "lightning_modules"])
def test_a_module_that_hides_ours_is_named_and_roe_still_works(tmp_path, module):
    (tmp_path / f"{module}.py").write_text("raise RuntimeError('this must not run')")
    result = call(sys.executable, "-m", "estimators.train", cwd=tmp_path)
    assert (
        result.returncode
        and f"{module}.py" in result.stderr
        and "`roe`" in result.stderr
        and "Traceback" not in result.stderr
    )
    assert call(ROE, "estimate", "--help", cwd=tmp_path).returncode == 0


def test_a_mistake_ends_with_a_message_and_no_traceback(tmp_path):
    result = call(ROE, "export", "absent", "--format", "c", "--out", "c", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (1, "error: absent: no such file. Give a run's folder.\n")


@pytest.mark.parametrize(
    ("number", "preset"), [(signal.SIGKILL, "ppo"), (signal.SIGTERM, "best"), (signal.SIGINT, "paper")]
)
def test_an_interrupted_run_goes_on_to_the_same_numbers(wave_flags, tmp_path, number, preset):
    flags = [
        "--config",
        preset,
        *wave_flags,
        *toys.TINY,
        "--trainer.max_epochs=8",
        f"--model.iterations={1 if preset == 'paper' else 4}",
    ]
    with subprocess.Popen([ROE, "train", *flags, "--out", tmp_path / "broken"], stderr=subprocess.PIPE, text=True,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:  # fmt: skip
        wait_for(tmp_path / "broken/checkpoints/last.ckpt", process)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode and not (tmp_path / "broken/metrics.json").exists()
    with pytest.raises(InputError, match="settings differ"):
        toys.train("--out", tmp_path / "broken", "--ckpt_path=last", "--data.rank=3")
    resumed = toys.train("--out", tmp_path / "broken", "--ckpt_path=last")[1]
    whole = toys.train(*flags, "--out", tmp_path / "whole")[1]
    assert resumed["training"] == whole["training"] and resumed["estimators"] == whole["estimators"]
    assert not list((tmp_path / "broken").rglob("*.partial"))


@pytest.mark.parametrize("command", ["prepare", "estimate", "export", "train"])
def test_a_full_disk_is_named_and_harms_no_earlier_result(run, wave_flags, tmp_path, command):
    np.save(tmp_path / "in.npy", toys.wave(0.2, 500)[:, : 2 if command == "estimate" else None])
    out = tmp_path / ("out.onnx" if command == "export" else "out.h5")
    out.write_text("earlier")
    arguments = {
        "prepare": ["in.npy", "--out", out],
        "estimate": [run, "in.npy", "--out", out],
        "export": [run, "--format", "onnx", "--out", out],
        "train": [*wave_flags, *toys.TINY, "--out", "run"],
    }[command]
    result = call(ROE, command, *arguments, cwd=tmp_path, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
                  preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))  # fmt: skip
    assert result.returncode == 1 and "disk is full" in result.stderr and "Traceback" not in result.stderr, (
        result.stderr
    )
    assert out.read_text() == "earlier"
    assert not [*tmp_path.rglob("*.partial"), *tmp_path.rglob("*.ckpt")]


def test_two_processes_that_start_together_share_the_cache_and_not_a_folder(tmp_path):
    script = """
import pathlib, time
from data.cache import cached
from estimators.folders import new_folder

def make(path):
    print("made")
    time.sleep(1)
    path.write_text("whole")

with new_folder(pathlib.Path("run")) as folder:
    print(folder, cached("a", {}, make).read_text())
    (folder / "config.yaml").touch()
"""
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"ROE_CACHE": str(tmp_path)},
        "stdout": subprocess.PIPE,
        "text": True,
    }
    processes = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(2)]
    assert sorted(line for p in processes for line in p.communicate()[0].splitlines()) == [
        "made",
        "run whole",
        "run-2 whole",
    ]
