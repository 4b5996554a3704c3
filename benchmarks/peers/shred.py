"""PySHRED, at its defaults and after a search."""

import copy
import itertools
import math
import random
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyshred
import torch
from pyshred.objects.dataset import TimeSeriesDataset

from benchmarks.peers.case import Case


class Setting(NamedTuple):
    """What the search chooses. The defaults are PySHRED's own."""

    modes: int = 50  # each is scaled to one range, so that the weakest weighs as much in the loss as the strongest
    lags: int = 20
    hidden: int = 64
    layers: int = 2
    decoder: tuple[int, ...] = (350, 400)
    dropout: float = 0.1
    learning_rate: float = 1e-3
    weight_decay: float = 0.01
    batch: int = 64


CHOICES: dict[str, list[Any]] = {
    "modes": [10, 20, 50],
    "lags": [10, 20, 50],
    "hidden": [32, 64, 128],
    "layers": [1, 2],
    "decoder": [(128, 128), (350, 400)],
    "dropout": [0.0, 0.1],
    "learning_rate": [1e-3, 3e-3, 1e-2],
    "weight_decay": [0.0, 0.01],
    "batch": [64, 256],
}
PUBLISHED = Setting(modes=20, lags=50)  # SHRED-ROM's, on its Kuramoto–Sivashinsky family
ROUNDS = (16, 4, 1)  # settings in each round of the search. Each round shares out the whole budget anew
VALIDATIONS = 40  # in a round


class _Data:
    """The case's splits as PySHRED prepares them, compressed to so many modes."""

    def __init__(self, case: Case, modes: int) -> None:
        self.case, self.parametric = case, len(case.fields["train"]) > 1
        self.manager = (pyshred.ParametricDataManager if self.parametric else pyshred.DataManager)(max(CHOICES["lags"]))
        fields, readings = (
            [part if self.parametric else part[0] for part in parts.values()] for parts in (case.fields, case.readings)
        )
        ends = np.cumsum([len(part) for part in fields])
        indices = np.split(np.arange(ends[-1]), ends[:-1])
        self.manager.train_indices, self.manager.val_indices, self.manager.test_indices = indices
        np.random.seed(case.seed)  # for its randomised SVD
        self.manager.add_data(np.concatenate(fields), "field", measurements=np.concatenate(readings), compress=modes)
        self.splits = dict(zip(case.fields, self.manager.prepare(), strict=True))

    def samples(self, split: str, lags: int, rows: slice = slice(None)) -> TimeSeriesDataset:
        """A split's windows of readings, and the scaled modes that go with them."""
        return TimeSeriesDataset(self.splits[split].X[rows, -lags:], self.splits[split].Y[rows])

    @torch.no_grad()
    def fields(self, model: Any, split: str, lags: int) -> np.ndarray:
        """A model's estimates of a split."""
        engine = (pyshred.ParametricSHREDEngine if self.parametric else pyshred.SHREDEngine)(self.manager, model.eval())
        latents = torch.cat([model.sequence(part) for part in self.samples(split, lags).X.split(2048)])
        return engine.decode(latents)["field"].reshape(self.case.fields[split].shape)


class _Stream(torch.utils.data.IterableDataset):
    """Samples in a random order, for as long as `going_on` says. PySHRED neither shuffles nor trains by the clock."""

    def __init__(self, samples: TimeSeriesDataset, going_on: Callable[[], bool]) -> None:
        self.samples, self.going_on = samples, going_on
        self.X, self.Y = samples.X[:1], samples.Y[:1]  # from which PySHRED takes the sizes

    def __iter__(self) -> Iterator[Any]:
        while True:
            for rows in torch.randperm(len(self.samples)).split(256):
                if not self.going_on():
                    return
                yield from zip(self.samples.X[rows], self.samples.Y[rows], strict=True)


def run(case: Case, tuned: bool) -> None:
    """Untuned, it trains to its own end. Tuned, the winner of a search trains for the budget; only that is timed."""
    prepared = cache(lambda modes: _Data(case, modes))
    torch.manual_seed(case.seed)
    if tuned:
        setting, model = _search(case, prepared)
    else:
        setting, model = Setting(), pyshred.SHRED()
        samples = [prepared(setting.modes).samples(split, setting.lags) for split in ("train", "validation")]
        case.start()
        model.fit(*samples, verbose=False)
    data = prepared(setting.modes)
    case.record(lambda _: data.fields(model, "test", setting.lags))
    window = data.samples("test", setting.lags).X[:1]
    with torch.no_grad():
        case.time_step(lambda: model(window))
    case.result.weights = sum(parameter.numel() for parameter in model.parameters())
    case.result.chosen = ", ".join(f"{name} {value}" for name, value in setting._asdict().items())


def _search(case: Case, prepared: Callable[[int], _Data]) -> tuple[Setting, Any]:
    """Successive halving among the default, the published and random settings, by the validation data's error."""
    every = [Setting(**dict(zip(CHOICES, values, strict=True))) for values in itertools.product(*CHOICES.values())]
    settings = [Setting(), PUBLISHED, *random.Random(case.seed).sample(every, ROUNDS[0] - 2)]
    for count in ROUNDS:
        trials = {one: _trained(case, prepared(one.modes), one, 1 / count) for one in settings[:count]}
        settings = sorted(trials, key=lambda one: trials[one][0])
    return settings[0], trials[settings[0]][1]


def _trained(case: Case, data: _Data, setting: Setting, share: float) -> tuple[float, Any]:
    """The least validation error within this share of the budget, and its model. Validation is not timed."""
    decoder = pyshred.MLP(list(setting.decoder), dropout=setting.dropout)
    model, kept = pyshred.SHRED(pyshred.LSTM(setting.hidden, setting.layers), decoder), dict[str, Any]()
    checks = math.ceil(VALIDATIONS * share)
    times, least = list(np.linspace(0, share * case.budget, checks + 1)[1:]), math.inf

    def going_on() -> bool:
        nonlocal least, kept
        if case.seconds >= times[0]:
            times.pop(0)
            with case.paused():
                error = case.error(data.fields(model, "validation", setting.lags), "validation")
                if error < least or not kept:
                    least, kept = error, copy.deepcopy(model.state_dict())
                model.train()
        return bool(times)

    stream = _Stream(data.samples("train", setting.lags), going_on)
    options = {"batch_size": setting.batch, "lr": setting.learning_rate, "weight_decay": setting.weight_decay}
    case.start()
    model.fit(stream, data.samples("validation", setting.lags, slice(1)), num_epochs=1, verbose=False, **options)
    model.load_state_dict(kept)
    return least, model
