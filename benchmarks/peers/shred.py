"""PySHRED, at its defaults and tuned."""

import time
from typing import Any

import numpy as np
import pyshred
import torch
from pyshred.objects.dataset import TimeSeriesDataset

from benchmarks.peers.case import Case

# Learning rate, LSTM layers and the decoder's widths. All drop dropout and weight decay, and shuffle the samples.
CANDIDATES = ((1e-3, 2, [350, 400]), (3e-3, 1, [128, 128]), (1e-3, 1, [128, 128]))


def run(case: Case, tuned: bool) -> None:
    """Tuning picks a candidate on validation data, in time that is not counted, and trains it for the budget."""
    splits = case.data.splits
    parts, parametric = (
        [case.fields(split) for split in (splits.train, splits.validation, splits.test)],
        case.system != "era5",
    )
    manager = pyshred.ParametricDataManager() if parametric else pyshred.DataManager()
    series, shape = parts if parametric else [part[0] for part in parts], parts[2].shape
    ends = np.cumsum([len(part) for part in series])
    manager.train_indices, manager.val_indices, manager.test_indices = np.split(np.arange(ends[-1]), ends[:-1])
    fields = np.concatenate(series)
    del parts, series
    manager.add_data(fields, "field", measurements=fields[..., case.sensor_columns])
    train, validation, test = manager.prepare()
    torch.manual_seed(case.seed)

    def fit(candidate: tuple[float, int, list[int]], epochs: int) -> tuple[Any, float, float]:
        order, (rate, layers, widths) = torch.randperm(len(train.X)), candidate
        model = pyshred.SHRED(pyshred.LSTM(num_layers=layers), pyshred.MLP(widths, dropout=0.0))
        shuffled, before = TimeSeriesDataset(train.X[order], train.Y[order]), time.perf_counter()
        errors = model.fit(
            shuffled, validation, num_epochs=epochs, lr=rate, patience=epochs, weight_decay=0, verbose=False
        )
        return model, float(errors.min()), (time.perf_counter() - before) / epochs

    if tuned:
        trials = [(c, *fit(c, max(1, int(case.budget / 12 / fit(c, 2)[2])))[1:]) for c in CANDIDATES]
        candidate, _, epoch_seconds = min(trials, key=lambda trial: trial[1])
        case.start()
        model = fit(candidate, max(1, int(case.budget / epoch_seconds)))[0]
    else:
        case.start()
        model = pyshred.SHRED()
        model.fit(train, validation, verbose=False)
    seconds, engine = (
        case.seconds,
        (pyshred.ParametricSHREDEngine if parametric else pyshred.SHREDEngine)(manager, model),
    )
    with torch.no_grad():
        case.record_fields(seconds, engine.decode(model.sequence(test.X))["field"].reshape(shape))
        case.time_step(lambda: model(test.X[:1]))
    case.result.weights = sum(parameter.numel() for parameter in model.parameters())
