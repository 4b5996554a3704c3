import gc
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests import toys

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Workers take files in order, so the longest go first and the short ones even out the end.
LONGEST_FILES = ["test_training.py", "test_gallery.py", "test_manual.py", "test_sample_data.py", "test_ablate.py"]
LONGEST_FILES += ["test_interruptions.py", "test_commands.py"]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))
    gc.freeze()  # else every full collection walks through all that the libraries have defined


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """One folder for all the parallel workers."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def private_folders(shared_folder):
    """Keep the tests out of the user's cache. Parallel workers share one, as parallel runs would."""
    os.environ["ROE_CACHE"] = os.environ.get("ROE_TEST_CACHE", str(shared_folder / "cache"))
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        os.environ[name] = str(shared_folder / "wandb")


@pytest.fixture(scope="session")
def samples():
    folder = os.environ.get("ROE_SAMPLE_DATA")
    if not folder:
        pytest.skip("ROE_SAMPLE_DATA does not name the folder of public sample files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def problem(tmp_path_factory):
    return toys.problem_of(folder=tmp_path_factory.mktemp("problem"))


@pytest.fixture(scope="session")
def controlled_problem(tmp_path_factory):
    return toys.problem_of(folder=tmp_path_factory.mktemp("controlled"), controlled=True)


@pytest.fixture(scope="session")
def wave_flags(tmp_path_factory):
    return toys.wave_files(tmp_path_factory.mktemp("waves"), steps=40)


@pytest.fixture(scope="session")
def run(shared_folder):
    """A whole run, with every baseline, its report and an offline W&B log. All workers share it: never change it."""
    folder = shared_folder / "whole-run"
    with FileLock(shared_folder / "whole-run.lock"):
        if not (folder / "waves/metrics.json").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            flags = toys.wave_files(folder, steps=120)
            toys.train(*toys.LSTM, *flags, "--trainer.max_epochs=3", "--out", folder / "waves")
    return folder / "waves"


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory, wave_flags):
    """What `toys.TINY` gives on `wave_flags`, by PPO. Copy it before changing it."""
    return toys.train(*wave_flags, *toys.TINY, "--out", tmp_path_factory.mktemp("tiny") / "run")[0]


@pytest.fixture
def uncalibrated(monkeypatch):
    """Runs save their estimators without monitors, forecasts and smoothers, which take half of a tiny run's time.

    It is for tests that look only at the training and the estimates. Those are the same either way.
    """
    from estimators.selection.completion import bare_estimator

    def bare(steps, problem, budget=None):
        return {name: bare_estimator(step, problem) for name, step in steps.items()}

    monkeypatch.setattr("estimators.selection.lineup.complete", bare)


@pytest.fixture(scope="module")
def few_wakes():
    """The coarse cylinder at four Reynolds numbers in place of ten, solved in this process."""
    from data.systems import cylinder_coarse

    wake = replace(cylinder_coarse.WAKE, reynolds={"train": (20, 100), "validation": (80,), "test": (95,)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROE_WORKERS", "1")
        patch.setattr(cylinder_coarse, "dataset", wake.dataset)
        yield cylinder_coarse


@pytest.fixture(scope="session")
def burgers_data():
    from lightning_modules.data_module import TrajectoryData

    data = TrajectoryData()
    data.setup()
    return data
