import os

import pytest
import yaml

from data.support.errors import InputError
from estimators.runs.kept import check_target, data_settings


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    for name in ("data/a.npy", "data/b1.npy", "steps/0.npy", "log.csv", "runs/a/estimator.h5", "runs/b/estimator.h5"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("kept")
    data = {"train": [f"{folder}/data/a.npy", f"{folder}/steps"], "test": f"{folder}/runs/../data/b*.npy", "rank": 3}
    (folder / "runs/a/config.yaml").write_text(yaml.safe_dump({"data": data}))
    return folder


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize(
    "name", ["data/a.npy", "data/b1.npy", "steps/0.npy", "log.csv", "link", "runs/a/sensors.csv", "runs/b/estimator.h5"]
)
def test_what_must_be_kept_is_no_target(project, name, moved):
    project = project.rename(project.with_name("renamed")) if moved else project
    (project / "link").symlink_to(project / "data/a.npy")
    with pytest.raises(InputError, match=r"--out .* would overwrite"):
        check_target("--out", project / name, project / "runs/a", [project / "log.csv"])


@pytest.mark.parametrize("name", ["data/field.npy", "steps/field.npy", "runs/a/field.npy"])
def test_a_result_may_stand_beside_them_and_be_replaced(project, name):
    check_target("--out", project / name, project / "runs/a")
    (project / name).write_text("an estimate")
    os.utime(project / name, (4e9, 4e9))
    check_target("--out", project / name, project / "runs/a")


def test_a_target_that_cannot_be_made_is_found_at_once(project):
    with pytest.raises(InputError, match=r"cannot be written in .*log.csv"):
        check_target("--save-state", project / "log.csv/state.h5")


def test_data_that_moved_with_the_run_are_found(project):
    new = project.rename(project.with_name("renamed"))
    wanted = {"train": [f"{new}/data/a.npy", f"{new}/steps"], "test": f"{new}/data/b*.npy", "rank": 3}
    assert data_settings(new / "runs/a") == wanted
