"""Intervals, the alarm, suspects and parameters in the exports are those of `track`."""

import ctypes
from pathlib import Path

import numpy as np
import pytest

import estimators
from estimators.cli import export
from estimators.exports import compilers, onnx_model
from tests import toys

POINTS = [3, 11]
CALLER = """
#include "roe.h"
void call(long steps, const float *readings, float *ends, int *flags, float *parameters) {
    roe_state state;
    roe_init(&state);
    for (; steps; steps--, readings += ROE_SENSORS, ends += 2 * ROE_POINTS, flags += 1 + ROE_SENSORS) {
        roe_step(&state, readings);
        roe_interval(&state, ends, ends + ROE_POINTS);
        flags[0] = roe_alarm(&state);
        roe_suspect(&state, flags + 1);
        roe_parameters(&state, parameters++);
    }
}
"""


@pytest.fixture(scope="module")
def readings():
    """Healthy, then with gaps, then with one sensor stuck, then with the other shifted."""
    values = toys.wave(0.25, 1000)[:, [0, 7]].astype(np.float32, order="C")
    values[200:400][np.random.default_rng(0).random((200, 2)) < 0.3] = np.nan
    values[500:600, 0] = values[500, 0]
    values[800:, 1] += 1
    return values


def agree(run, readings, ends, flags, parameters):
    track = estimators.load(run).track(readings, level=0.8)
    assert track.alarm[520:600].all() and track.suspect[520:600, 0].all() and not track.alarm[:200].any()
    np.testing.assert_allclose(ends, np.hstack([track.lower[:, POINTS], track.upper[:, POINTS]]), atol=1e-3)
    assert (flags == np.column_stack([track.alarm, track.suspect])).all(1).mean() >= 0.999
    np.testing.assert_allclose(parameters, track.parameters["speed"], rtol=1e-3)


def exported(run, kind, out):
    export.main(
        [str(run), "--format", kind, "--out", str(out), "--points", "3,11", "--track", "--level", "0.8", "--no-check"]
    )


def test_in_c(run, readings, tmp_path):
    exported(run, "c", tmp_path)
    compilers.build_library({"call.c": CALLER}, ["-O1", "-Werror", "call.c", "roe.c"], tmp_path / "call.so")
    results = np.empty((1000, 4), np.float32), np.empty((1000, 3), np.intc), np.empty(1000, np.float32)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (readings, *results)]
    ctypes.CDLL(str(tmp_path / "call.so")).call(ctypes.c_long(1000), *pointers)
    agree(run, readings, *results)


def test_in_onnx(run, readings, tmp_path):
    exported(run, "onnx", tmp_path)
    rows = onnx_model.run((tmp_path / "roe.onnx").read_bytes(), readings)
    agree(run, readings, rows[:, 2:6], rows[:, 6:9], rows[:, 9])


def test_an_old_run_is_refused_with_the_way_out(tmp_path):
    with pytest.raises(estimators.InputError, match="without --track, or train it again"):
        exported(Path(__file__).parents[2] / "compatibility/version-1/run", "c", tmp_path)
    assert not list(tmp_path.iterdir())
