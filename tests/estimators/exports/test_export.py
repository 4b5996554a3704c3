import re
import subprocess
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest

import estimators
from data.sensors import Sensors
from data.support.errors import InputError
from estimators.cli import export
from estimators.exports import c_library, compilers, onnx_model
from estimators.exports.contents import Contents
from estimators.program.runner import ProgramEstimator
from estimators.selection.completion import bare_estimator
from estimators.zoo.kalman import KalmanFilter
from estimators.zoo.kalman.noise import model_of
from tests import toys


def test_the_c_example_prints_the_chosen_points(run, tmp_path, capsys):
    export.main([str(run), "--format", "c", "--out", str(tmp_path), "--points", "3,11"])
    assert "RAM" in capsys.readouterr().out
    subprocess.run(["cc", "example.c", "roe.c", "-lm", "-o", "example"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(["./example"], cwd=tmp_path, input="2.5, 1.5\nnan 1.6\n", text=True)
    expected = estimators.load(run).estimate([[2.5, 1.5], [np.nan, 1.6]])[:, [3, 11]]
    np.testing.assert_allclose(np.loadtxt(printed.splitlines(), delimiter=","), expected, rtol=1e-5)


def test_the_onnx_model_has_the_fixed_names(run, tmp_path):
    export.main([str(run), "--format", "onnx", "--out", str(tmp_path / "a.onnx"), "--estimator", "kf-roe"])
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    ports = [(port.name, port.shape, port.type) for port in session.get_inputs() + session.get_outputs()]
    state = 6 + 6**2 + 4  # the estimate, its covariance, the age, the variance and the expected readings
    sizes = {"state": state, "readings": 2, "next_state": state, "field": 24}
    assert ports == [(name, [1, size], "tensor(float)") for name, size in sizes.items()]


def test_an_export_that_disagrees_is_not_written(run, tmp_path, monkeypatch):
    honest = onnx_model.run
    monkeypatch.setattr(onnx_model, "run", lambda *arguments: 1.001 * honest(*arguments))
    with pytest.raises(InputError, match="differs from Python"):
        export.main([str(run), "--format", "onnx", "--out", str(tmp_path / "a.onnx")])
    assert not list(tmp_path.iterdir())


def test_single_precision_takes_the_doubles_out_of_a_filter_and_keeps_its_estimates(run, tmp_path, capsys):
    readings, rams, doubles = toys.wave(0.25, 300)[:, [0, 7]], [], []
    for more in ([], ["--single"]):
        export.main([str(run), "--format=c", "--estimator=kalman", "--out", str(tmp_path), "--no-check", *more])
        rams.append(float(re.search(r"([\d.]+) KB of RAM", capsys.readouterr().out)[1]))
        doubles.append("double" in (tmp_path / "roe.h").read_text() + (tmp_path / "roe.c").read_text())
    assert doubles == [True, False] and rams[1] == pytest.approx(rams[0] / 2, abs=0.1)
    strict = [*compilers.STRICT, "-Werror", "-Wdouble-promotion"]  # a promotion would call a small chip's slow library
    subprocess.run(["cc", *strict, "-c", "roe.c"], cwd=tmp_path, check=True)
    subprocess.run(["cc", "example.c", "roe.o", "-lm"], cwd=tmp_path, check=True)
    lines = "".join(f"{first} {second}\n" for first, second in readings)
    printed = subprocess.check_output(["./a.out"], cwd=tmp_path, input=lines, text=True)
    expected = estimators.load(run, "kalman").estimate(readings)
    np.testing.assert_allclose(np.loadtxt(printed.splitlines(), delimiter=","), expected, atol=1e-4)


def test_a_filter_that_single_precision_spoils_is_refused_with_the_way_out(problem, tmp_path):
    """Its readings lie near 1e5 and its estimate near zero, so centring them in float loses what double keeps."""
    model = model_of(problem)
    far = replace(model, observation=replace(model.observation, offset=model.observation.offset + 1e5))
    bare = bare_estimator(KalmanFilter(far), problem)
    shifted = ProgramEstimator(replace(bare.setup, example=bare.setup.example + 1e5), bare.program)
    contents = Contents(shifted, np.arange(24))
    c_library.export_c(contents, tmp_path / "double")
    with pytest.raises(InputError, match="leave out --single"):
        c_library.export_c(replace(contents, single=True), tmp_path / "single")
    assert not (tmp_path / "single").exists()


def test_a_users_own_source_file_is_not_overwritten(run, tmp_path):
    (tmp_path / "example.c").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        export.main([str(run), "--format", "c", "--out", str(tmp_path)])
    assert (tmp_path / "example.c").read_text() == "mine"


def test_names_stay_text_and_masked_points_stay_nan_in_c(run, tmp_path):
    loaded, names = estimators.load(run), ('*/ "}; ??/ \\', "Zürich\n#error")
    rom = replace(
        loaded.rom, decoder=replace(loaded.rom.decoder, mean=np.where(toys.X == 0, np.nan, loaded.rom.decoder.mean))
    )
    setup = replace(loaded.setup, rom=rom, sensors=Sensors(names, loaded.sensors.indices))
    c_library.export_c(Contents(ProgramEstimator(setup, loaded.program), np.arange(24)), tmp_path)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "roe.h"\n'
        "int main(void) { const char *n[] = ROE_SENSOR_NAMES; roe_state s; float f[ROE_POINTS];\n"
        'roe_init(&s); roe_field(&s, f); printf("%s|%s|%d", n[0], n[1], f[0] != f[0]); return 0; }\n'
    )
    subprocess.run(["cc", *compilers.STRICT, "-Werror", "main.c", "roe.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output(["./a.out"], cwd=tmp_path).decode() == "|".join([*names, "1"])
