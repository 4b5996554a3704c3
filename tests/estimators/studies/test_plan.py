import pytest
import yaml

from data.support.errors import InputError
from estimators.studies.plan import read_study

GRU, MLP = "estimators.policies.gru.GRU", "estimators.policies.mlp.MLP"


@pytest.fixture
def jobs(tmp_path):
    def planned(base, grid):
        (tmp_path / "s.yaml").write_text(yaml.safe_dump({"base": base, "grid": grid}, sort_keys=False))
        return read_study(str(tmp_path / "s.yaml")).jobs

    return planned


@pytest.mark.parametrize(
    ("base", "grid"),
    [
        ({"policy": "mine.A"}, {"policy.width": [3]}),
        ({"policy.width": 3}, {"policy": ["mine.A"]}),
        ({"policy.width": 3}, {"policy.class_path": ["mine.A"]}),
        ({}, {"policy.width": [3], "network": {"own": {"policy": "mine.A"}}}),
        ({"policy": "mine.A", "policy.width": 3}, {"recipe": ["best"]}),
        ({"policy": {"class_path": "mine.B", "depth": 2}}, {"policy": [{"class_path": "mine.A", "width": 3}]}),
    ],
)
def test_a_study_trains_the_class_that_it_names_with_its_arguments(jobs, base, grid):
    (job,) = jobs(base, grid)
    assert job.settings["policy"] == {"class_path": "mine.A", "init_args": {"width": 3}}
    assert job.subject == "policy"


def test_the_policy_axis_overrides_the_base_and_mixes_presets_with_classes(jobs):
    planned = jobs({"policy": "mine.A"}, {"policy": ["mlp", "GRU", "mine.B"]})
    assert [job.settings["policy"]["class_path"] for job in planned] == [MLP, GRU, "mine.B"]


def test_an_axis_that_is_overridden_is_refused(jobs):
    with pytest.raises(InputError, match="on the axis 'network', 'mlp' and 'gru' would train the same run"):
        jobs({"policy": "mine.A"}, {"network": ["mlp", "gru"]})


def test_the_subject_is_what_the_method_names(jobs):
    assert [job.subject for job in jobs({}, {"recipe": ["ppo", "best"]})] == ["policy", "auto"]
    assert [job.subject for job in jobs({"config": "best"}, {"network": ["gru"]})] == ["policy"]
    assert [job.subject for job in jobs({"config": "best", "method": "auto"}, {"network": ["gru"]})] == ["auto"]
    assert [job.subject for job in jobs({"config": "gru"}, {"method": ["filter", "guided"]})] == ["filter", "guided"]


def test_own_estimators_and_their_arguments_are_axes(jobs):
    (job,) = jobs({}, {"baselines.Nearest.count": [3], "baselines": [["kalman", "mine.Nearest"]]})
    assert job.settings["baselines"] == ["kalman", {"class_path": "mine.Nearest", "init_args": {"count": 3}}]
    assert (job.labels["baselines"], job.own_estimators) == ("kalman+mine.Nearest", ["Nearest"])
