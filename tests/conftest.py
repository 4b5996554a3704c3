import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests import toys

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the tests out of the user's cache. Parallel workers share one, as parallel runs would."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["ROE_CACHE"] = os.environ.get("ROE_TEST_CACHE", str(base / "cache"))
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        os.environ[name] = str(base / "wandb")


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
    return toys.wave_files(tmp_path_factory.mktemp("waves"), steps=120)


@pytest.fixture(scope="session")
def run(tmp_path_factory, wave_flags):
    """A whole run, with every baseline, its report and an offline W&B log."""
    out = tmp_path_factory.mktemp("runs") / "waves"
    return toys.train("--config=best", *wave_flags, "--trainer.max_epochs=3", "--out", out)[0]


@pytest.fixture(scope="session")
def burgers_data():
    from lightning_modules.data_module import TrajectoryData

    data = TrajectoryData()
    data.setup()
    return data
