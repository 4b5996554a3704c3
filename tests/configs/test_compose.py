import itertools

import pytest
import yaml

import configs
from configs.baselines import OwnClass, built_in, own_classes
from data.support.errors import InputError

OWN = {"class_path": "mine.Shred", "init_args": {"activation": "tanh"}}
CLASS_SPELLINGS = [
    {"policy": "mine.Shred"},
    {"policy.class_path": "mine.Shred"},
    {"policy": {"class_path": "mine.Shred"}},
]
ARGUMENT_SPELLINGS = [
    {"policy.activation": "tanh"},
    {"policy.init_args.activation": "tanh"},
    {"policy.init_args": {"activation": "tanh"}},
]


@pytest.mark.parametrize(("named", "argument"), list(itertools.product(CLASS_SPELLINGS, ARGUMENT_SPELLINGS)))
def test_a_class_and_its_argument_compose_however_they_are_spelled(named, argument):
    for layers in ([named, argument], [named | argument], [argument | named]):
        assert configs.compose([configs.read("paper"), *layers])["policy"] == OWN


@pytest.mark.parametrize("name", ["gru", "GRU", "estimators.policies.gru.GRU"])
def test_a_shipped_policy_goes_by_its_preset_its_name_or_its_path(name):
    composed = configs.compose([configs.read("paper"), {"policy": name}, {"policy.hidden": 8}])
    assert composed["policy"] == {"class_path": "estimators.policies.gru.GRU", "init_args": {"hidden": 8}}


def test_naming_the_same_class_again_keeps_its_arguments():
    assert configs.compose([{"policy": OWN}, {"policy": "mine.Shred"}])["policy"] == OWN


def test_a_section_from_a_file_survives_a_later_setting(tmp_path):
    (tmp_path / "policy.yaml").write_text(yaml.safe_dump(OWN))
    (tmp_path / "data.yaml").write_text("train: lorenz96")
    files = {section: str(tmp_path / f"{section}.yaml") for section in ("policy", "data")}
    assert configs.compose([files, {"policy.width": 3, "data.rank": 4}]) == {
        "policy": {"class_path": "mine.Shred", "init_args": {"activation": "tanh", "width": 3}},
        "data": {"train": "lorenz96", "rank": 4},
    }


def test_composing_leaves_its_layers_and_users_names_as_they_were():
    first = {"data": {"outputs": {"T.max": {"max": [1]}}, "faults": {"lag": 0.1}}, "baselines": [dict(OWN)]}
    before = yaml.safe_dump(first)
    composed = configs.compose([first, {"data.faults.gain": 0.2, "baselines.Shred.width": 3}])
    assert composed["data"] == {"outputs": {"T.max": {"max": [1]}}, "faults": {"lag": 0.1, "gain": 0.2}}
    assert yaml.safe_dump(first) == before


def test_an_own_estimators_arguments_are_set_by_its_name():
    listed, argument = {"baselines": ["kalman", "mine.Nearest"]}, {"baselines.Nearest.count": 3}
    for layers in ([listed, argument], [listed | argument], [argument | listed]):
        entries = configs.compose(layers)["baselines"]
        assert (built_in(entries), own_classes(entries)) == (
            ["kalman"],
            [OwnClass("Nearest", "mine.Nearest", {"count": 3})],
        )
    with pytest.raises(InputError, match="list a class of that name"):
        configs.compose([listed, {"baselines.Farthest.count": 3}])


def test_a_class_that_is_listed_twice_gets_two_names():
    assert [own.name for own in own_classes(["mine.A", {"class_path": "mine.A", "k": 1}])] == ["A", "A-2"]


def test_a_preset_that_names_no_policy_is_refused_as_one():
    with pytest.raises(InputError, match="names no policy"):
        configs.compose([{"policy": "burgers"}])
