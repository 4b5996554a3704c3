"""Each named output, and its bounds, under its name in all three exports."""

import subprocess
from dataclasses import replace

import fmpy
import numpy as np
import onnxruntime
import pytest

import estimators
from estimators.exports import c_library, compilers, fmu, onnx_model
from estimators.exports.contents import Contents
from estimators.model.outputs_spec import define_outputs
from estimators.monitor.adaptive import LEVELS
from estimators.program.runner import ProgramEstimator
from tests import toys

# The last two names are taken by the exports themselves, or cannot be part of a name in C.
SPEC = {"hot": {"max": [3, 4, 5]}, "alarm": {"min": [10, 11]}, "mean */ é": {"mean": [0, 1, 2, 3]}}
READINGS = toys.wave(0.25, 30)[:, [0, 7]].astype(np.float32)
CALLER = """
#include <stdio.h>
#include "roe.h"
int main(void) {
    float readings[ROE_SENSORS], value[ROE_OUTPUT_COUNT], lower[ROE_OUTPUT_COUNT], upper[ROE_OUTPUT_COUNT];
    const char *names[] = ROE_OUTPUT_NAMES;
    roe_state state;
    roe_init(&state);
    puts(names[2]);
    while (scanf("%f %f", readings, readings + 1) == 2) {
        roe_step(&state, readings);
        roe_outputs(&state, value);
        roe_output_interval(&state, lower, upper);
        printf("%f %f %f\\n", value[ROE_OUTPUT_HOT], lower[ROE_OUTPUT_HOT], upper[ROE_OUTPUT_ALARM]);
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def estimator(run):
    loaded = estimators.load(run, "kalman-steady")
    setup = replace(loaded.setup, outputs=define_outputs(SPEC, toys.waves(), np.ones(24, bool)))
    variances, quantiles = np.array([[0.01, 0.04, 0.09], [1.0, 2, 3]]), np.outer([1, 2, 3], LEVELS)
    monitor = replace(loaded.companions.monitor, output_variances=variances, output_quantiles=quantiles)
    return ProgramEstimator(setup, loaded.program, replace(loaded.companions, monitor=monitor))


@pytest.fixture(scope="module")
def expected(estimator):
    track = estimator.track(READINGS, level=0.8)
    assert (track.outputs["hot"].upper > track.outputs["hot"].value + 0.01).all()
    return np.column_stack([track.field[:, 3:6].max(1), track.outputs["hot"].lower, track.outputs["alarm"].upper])


@pytest.fixture(params=[[], [3, 11]], ids=["no points", "two points"])
def contents(request, estimator):
    return Contents.tracked(estimator, np.array(request.param, int), 0.8)


def test_in_c(contents, expected, tmp_path):
    c_library.export_c(contents, tmp_path, check=bool(len(contents.points)))
    (tmp_path / "main.c").write_text(CALLER)
    subprocess.run(["cc", *compilers.STRICT, "-Werror", "main.c", "roe.c", "-lm"], cwd=tmp_path, check=True)
    lines = "".join(f"{first} {second}\n" for first, second in READINGS)
    name, *printed = subprocess.check_output(["./a.out"], cwd=tmp_path, input=lines, encoding="utf-8").splitlines()
    assert name == "mean */ é"
    np.testing.assert_allclose(np.loadtxt(printed), expected, atol=1e-4)


def test_in_onnx(contents, expected, tmp_path):
    onnx_model.export_onnx(contents, tmp_path / "roe.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "roe.onnx")
    state, found = np.zeros(session.get_inputs()[0].shape, np.float32), []
    for reading in READINGS:
        ports = ["next_state", "hot", "hot_lower", "alarm_upper"]
        state, *values = session.run(ports, {"state": state, "readings": reading[None]})
        found.append(np.ravel(values))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_in_an_fmu_where_the_first_value_is_that_of_the_start(estimator, expected, tmp_path):
    fmu.export_fmu(Contents.tracked(estimator, np.empty(0, int), 0.8), tmp_path / "roe.fmu")
    signals = np.rec.fromarrays([0.5 * np.arange(30), *READINGS.T], names=["time", "reading[0]", "reading[1]"])
    result = fmpy.simulate_fmu(str(tmp_path / "roe.fmu"), stop_time=15, input=signals)
    found = np.column_stack([result[name] for name in ("hot", "hot_lower", "alarm_upper")])
    np.testing.assert_allclose(found[1:], expected, atol=1e-4)
    assert found[0, 0] == pytest.approx(estimator.field(estimator.init())[3:6].max())


def test_the_values_need_no_monitor(estimator, expected):
    plain = Contents(estimator, np.array([3]))
    found = onnx_model.run(onnx_model.build(plain), READINGS)
    assert found.shape == (30, 4)
    np.testing.assert_allclose(found[:, 1], expected[:, 0], atol=1e-4)
