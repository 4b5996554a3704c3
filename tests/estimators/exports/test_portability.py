"""The C among other code and under other compilers."""

import platform
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import estimators
from data.support.errors import InputError
from estimators.cli import export
from estimators.exports import c_library, compilers
from estimators.exports.contents import Contents
from estimators.program.runner import ProgramEstimator
from tests import toys
from tests.programs import needs

BOTH = """
#include <cstdio>
#include "left.h"
#include "Right2.h"
int main() {
    const float readings[LEFT_SENSORS] = {2.5f, 1.5f};
    const char *names[] = LEFT_POINT_NAMES;
    float one[LEFT_POINTS], other[RIGHT2_POINTS];
    left_state left;
    Right2_state right;
    left_init(&left), left_step(&left, readings), left_field(&left, one);
    Right2_init(&right), Right2_step(&right, readings), Right2_field(&right, other);
    std::printf("%s,%f,%f", names[0], one[0], other[0]);
}
"""
# As in the headers of recent Windows SDKs, where NAN is a call and so no constant.
WINDOWS_MATH = """
#include_next <math.h>
#undef NAN
#undef INFINITY
float from_bits(unsigned long bits);
#define NAN from_bits(0x7FC00000)
#define INFINITY from_bits(0x7F800000)
"""


def test_two_estimators_live_in_one_cpp_program(run, tmp_path):
    needs("c++")
    (tmp_path / "points.csv").write_text(f"name,x\nroe_ROE_,{toys.X[3]}\n")
    common = [str(run), "--format=c", f"--out={tmp_path}"]
    export.main([*common, "--prefix=left", f"--points={tmp_path / 'points.csv'}", "--track", "--no-check"])
    export.main([*common, "--prefix=Right2", "--points=11", "--estimator=kalman"])
    assert not list(tmp_path.glob("roe.*"))
    (tmp_path / "main.cpp").write_text(BOTH)
    strict = ["-std=c++11", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["c++", *strict, "-xc++", "main.cpp", "left.c", "Right2.c"], cwd=tmp_path, check=True)
    name, *values = subprocess.check_output(["./a.out"], cwd=tmp_path, text=True).split(",")
    fields = [estimators.load(run, own).estimate([[2.5, 1.5]])[0] for own in (None, "kalman")]
    assert name == "roe_ROE_"
    np.testing.assert_allclose(np.array(values, float), [fields[0][3], fields[1][11]], atol=1e-5)


@pytest.mark.parametrize(
    "arguments",
    [
        ["--format=c", "--prefix=2nd"],
        ["--format=c", "--prefix=../left"],
        ["--format=c", "--prefix=math"],
        ["--format=c", "--prefix="],
        ["--format=fmu", "--prefix=a b"],
        ["--format=onnx", "--prefix=left"],
        ["--format=c", "--platforms=win64"],
        ["--format=c", "--points=none"],
    ],
)
def test_an_option_that_cannot_be_met_is_refused_by_name(run, tmp_path, arguments):
    with pytest.raises(InputError, match=arguments[1].partition("=")[0]):
        export.main([str(run), f"--out={tmp_path}", *arguments])
    assert not list(tmp_path.iterdir())


def test_the_c_has_no_bare_restrict_and_no_nan_in_a_static_array(run, tmp_path):
    """MSVC by default knows no `restrict`, as GCC in its gnu89 mode. The gate and the mask each bring in a NaN."""
    loaded = estimators.load(run)
    decoder = replace(loaded.rom.decoder, mean=np.where(toys.X == 0, np.nan, loaded.rom.decoder.mean))
    setup = replace(loaded.setup, rom=replace(loaded.rom, decoder=decoder))
    contents = Contents.tracked(ProgramEstimator(setup, loaded.program, loaded.companions), np.arange(24))
    assert np.isnan(contents.program.constants).any()
    c_library.export_c(contents, tmp_path, check=False)
    (tmp_path / "windows").mkdir()
    (tmp_path / "windows" / "math.h").write_text(WINDOWS_MATH)
    flags = ["-std=gnu89", "-Iwindows", "-Werror=declaration-after-statement", "-Werror=vla", "-fsyntax-only"]
    subprocess.run(["cc", *flags, "roe.c", "example.c"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("form", ["{}", '"{}"', "{} -DUNUSED=1", '"{}" -DUNUSED=1'])
def test_cc_may_be_a_path_with_spaces_and_backslashes(tmp_path, monkeypatch, form):
    path = tmp_path / r"C:\Program Files\tools\new\gcc.exe"
    path.symlink_to(shutil.which("cc"))
    monkeypatch.setenv("CC", form.format(path))
    assert compilers.own_compiler() == [str(path), *["-DUNUSED=1"] * ("-D" in form)]


@pytest.mark.parametrize(
    ("system", "machine", "folder"),
    [
        ("Linux", "x86_64", "linux64"),
        ("Windows", "AMD64", "win64"),
        ("Darwin", "x86_64", "darwin64"),
        ("Linux", "aarch64", "aarch64-linux"),
        ("Darwin", "arm64", "aarch64-darwin"),
        ("Windows", "ARM64", "aarch64-windows"),
    ],
)
def test_only_x86_has_the_old_names_of_folders(monkeypatch, system, machine, folder):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert compilers.host_platform() == folder


def test_what_an_arm_compiler_builds_is_known_as_arm(tmp_path):
    needs("arm-none-eabi-gcc")
    (tmp_path / "one.c").write_text("int one = 1;")
    subprocess.run(["arm-none-eabi-gcc", "-c", "one.c"], cwd=tmp_path, check=True)
    assert compilers.platform_of((tmp_path / "one.o").read_bytes()) == "aarch32-linux"
