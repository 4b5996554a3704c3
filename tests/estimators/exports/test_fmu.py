"""The FMU, driven by FMPy as a simulation tool would drive it."""

import os
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from data.sensors import Sensors
from data.support.errors import InputError
from estimators.cli import export
from estimators.exports import compilers, fmu, fmu_description
from estimators.exports.contents import Contents
from estimators.program.runner import ProgramEstimator
from estimators.selection.completion import bare_estimator
from estimators.zoo.kalman import KalmanFilter
from estimators.zoo.kalman.noise import model_of
from tests import toys
from tests.programs import needs

STORED = Path(__file__).parents[2] / "compatibility" / "version-1" / "run"
NAMES = ('<a b="c"/>&amp; %s', "Zürich\n\x01]]>")
POINTS = np.array([3, 11])
DT = 0.5
INPUTS, FIELD = [0, 1, 2], [3, 4]
MINGW, DLL = compilers.CROSS_COMPILERS["win64"].command, "binaries/win64/model.dll"
PREFIXING = """
#ifdef FMI2_FUNCTION_PREFIX
#define JOINED(a, b) a##b
#define EXPANDED(a, b) JOINED(a, b)
#define fmi2FullName(name) EXPANDED(FMI2_FUNCTION_PREFIX, name)
#else
#define fmi2FullName(name) name
#endif
"""
IN_PYFMI = """
import sys, numpy, pyfmi
rows, names = numpy.load("rows.npy"), ["reading[0]", "reading[1]", "control[0]"]
first, second = pyfmi.load_fmu(sys.argv[1]), pyfmi.load_fmu(sys.argv[1])
inputs = names, lambda time: rows[round(2 * time)]
found = list(first.simulate(final_time=5, input=inputs, options={"ncp": 10})["field[11]"][1:])
second.set_fmu_state(second.deserialize_fmu_state(first.serialize_fmu_state(first.get_fmu_state())))
for k in range(10, 20):
    second.set(names, rows[k])
    assert second.do_step(k / 2, 0.5) == 0
    found.append(second.get("field[11]")[0])
numpy.save("found.npy", found)
"""
WINDOWS_HOST = """
#include <stdio.h>
#include "fmi2Functions.h"
int main(int count, char **arguments) {
    const fmi2ValueReference inputs[] = {0, 1, 2}, field[] = {3, 4};
    FILE *rows = fopen("rows.bin", "rb"), *found = fopen("found.bin", "wb");
    fmi2Component model = fmi2Instantiate("a", fmi2CoSimulation, arguments[1], "", NULL, 0, 0);
    double row[3];
    if (fmi2EnterInitializationMode(model) || fmi2ExitInitializationMode(model)) return 1;
    while (fread(row, sizeof row, 1, rows)) {
        if (fmi2SetReal(model, inputs, 3, row) || fmi2DoStep(model, 0, 0.5, 1) || fmi2GetReal(model, field, 2, row))
            return 1;
        fwrite(row, sizeof *row, 2, found);
    }
    return fclose(found);
}
"""


@pytest.fixture(scope="module")
def estimator(controlled_problem):
    step = KalmanFilter(model_of(controlled_problem))
    bare = bare_estimator(step, controlled_problem)
    return ProgramEstimator(replace(bare.setup, sensors=Sensors(NAMES, bare.sensors.indices)), bare.program)


@pytest.fixture(scope="module")
def folder(estimator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    fmu.export_fmu(Contents(estimator, POINTS), folder / "2 waves.fmu")
    fmpy.extract(str(folder / "2 waves.fmu"), folder / "unpacked")
    return folder


@pytest.fixture(scope="module")
def rows():
    generator = np.random.default_rng(0)
    readings = np.where(generator.random((1000, 2)) < 0.2, np.nan, toys.wave(0.25, 1000)[:, [0, 7]])
    return np.hstack([readings, generator.normal(size=(1000, 1))])


def started(folder):
    instance = fmpy.instantiate_fmu(str(folder / "unpacked"), fmpy.read_model_description(folder / "unpacked"))
    instance.setupExperiment()
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    return instance


def stepped(instance, rows, size=DT):
    for row in rows:
        instance.setReal(INPUTS, row.tolist())
        instance.doStep(0.0, size)
    return instance.getReal(FIELD)


def python(estimator, rows):
    return estimator.estimate(rows[:, :2], rows[:, 2:])[:, POINTS]


def signals_of(rows, period=DT):
    names = ["time", "reading[0]", "reading[1]", "control[0]"]
    return np.rec.fromarrays([period * np.arange(len(rows), dtype=float), *rows.T], names=names)


def timed_in(estimator, units):
    decoder = replace(estimator.rom.decoder, layout=replace(estimator.layout, time_units=units))
    return ProgramEstimator(replace(estimator.setup, rom=replace(estimator.rom, decoder=decoder)), estimator.program)


def test_it_is_valid_and_names_and_units_stay_text(folder):
    assert validate_fmu(str(folder / "2 waves.fmu")) == []
    model = fmpy.read_model_description(folder / "2 waves.fmu")
    assert [(v.name, v.causality, v.description, v.unit) for v in model.modelVariables] == [
        ("reading[0]", "input", NAMES[0], "m"),
        ("reading[1]", "input", "Zürich  ]]>", "m"),
        ("control[0]", "input", "push", None),
        ("field[3]", "output", "field at x = 0.785398", "m"),
        ("field[11]", "output", "field at x = 2.87979", "m"),
    ]


def test_a_thousand_steps_with_readings_missing_agree_with_python(folder, estimator, rows):
    signals = signals_of(rows)
    result = fmpy.simulate_fmu(str(folder / "2 waves.fmu"), stop_time=1000 * DT, output_interval=DT, input=signals)
    found = np.stack([result["field[3]"], result["field[11]"]], 1)[1:]
    np.testing.assert_allclose(found, python(estimator, rows), atol=1e-4)


def test_the_result_does_not_depend_on_the_communication_step(folder, estimator, rows):
    expected = python(estimator, rows[:5].repeat(3, 0))[-1]
    for parts in (1, 2, 3, 7, 30):
        found = stepped(started(folder), rows[:5].repeat(parts, 0), 3 * DT / parts * (1 - 1e-7))
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_inputs_are_sampled_as_a_period_begins(folder, estimator, rows):
    instance = started(folder)
    assert stepped(instance, rows[:1], DT / 2) == started(folder).getReal(FIELD)
    np.testing.assert_allclose(stepped(instance, rows[1:2], DT / 2), python(estimator, rows[:1])[0], atol=1e-5)


def test_instances_are_independent_and_a_state_moves_between_them(folder, estimator, rows):
    first, second = started(folder), started(folder)
    stepped(first, rows[:10]), stepped(second, rows[50:57])
    state = first.getFMUstate()
    ahead = stepped(first, rows[10:20])
    np.testing.assert_allclose(ahead, python(estimator, rows[:20])[-1], atol=1e-5)
    first.setFMUstate(state)
    assert stepped(first, rows[10:20]) == ahead
    saved = first.serializeFMUstate(state)
    second.setFMUstate(second.deSerializeFMUstate(saved))
    assert stepped(second, rows[10:20]) == ahead
    second.reset()
    assert second.getReal(FIELD) == started(folder).getReal(FIELD)
    for wrong in (saved[:-1], b"x" + saved[1:]):
        with pytest.raises(FMICallException):
            second.deSerializeFMUstate(wrong)


def test_a_huge_reading_is_missing_and_bad_calls_are_refused(folder):
    instance = started(folder)
    assert stepped(instance, np.array([[1e99, 2, 0]])) == stepped(started(folder), np.array([[np.nan, 2, 0]]))
    for call in (
        lambda: instance.doStep(0.0, -DT),
        lambda: instance.setReal(FIELD, [0.0, 0.0]),
        lambda: instance.getReal([5]),
        lambda: instance.getBoolean([3]),
        lambda: stepped(instance, np.array([[2, 2, np.nan]])),
    ):
        with pytest.raises(FMICallException):
            call()


def test_a_saved_state_steps_on_in_an_instance_that_was_never_initialised(folder, estimator, rows):
    first = started(folder)
    stepped(first, rows[:10])
    saved = first.serializeFMUstate(first.getFMUstate())
    first.terminate()
    with pytest.raises(FMICallException):
        first.doStep(0.0, DT)
    times = {"start_time": 10 * DT, "stop_time": 20 * DT, "output_interval": DT}
    result = fmpy.simulate_fmu(str(folder / "2 waves.fmu"), fmu_state=saved, input=signals_of(rows[:20]), **times)
    np.testing.assert_allclose(result["field[3]"], python(estimator, rows[:20])[9:, 0], atol=1e-4)


@pytest.mark.parametrize(("units", "seconds"), [("hours", 1800), ("ms", 5e-4), ("weeks", 302400), ("", DT), ("m", DT)])
def test_its_time_is_in_seconds(estimator, units, seconds):
    description = fmu_description.model_description(Contents(timed_in(estimator, units), POINTS), "model", "{0}")
    assert float(ElementTree.fromstring(description).find("DefaultExperiment").get("stepSize")) == seconds


def test_half_an_hour_is_one_step_and_points_keep_their_names(estimator, rows, tmp_path):
    contents = Contents(timed_in(estimator, "hours"), POINTS, point_names=("north wall", "field[3]"))
    assert "1800 s" in fmu.export_fmu(contents, tmp_path / "slow.fmu")
    signals, names = signals_of(rows[:4], 1800), ["field[3]", "north wall", "field[3]_"]
    result = fmpy.simulate_fmu(str(tmp_path / "slow.fmu"), stop_time=7200, input=signals, output=names)
    found = np.column_stack([result[name] for name in names])
    np.testing.assert_allclose(found[1:], python(estimator, rows[:4])[:, [0, 0, 1]], atol=1e-5)


@pytest.mark.parametrize("language", [["cc", *compilers.STRICT], ["c++", "-xc++", "-std=c++11", "-Wall", "-pedantic"]])
@pytest.mark.parametrize(
    ("flags", "prefix"),
    [([], "roe_2_waves_"), (["-DFMI2_OVERRIDE_FUNCTION_PREFIX"], ""), (["-DFMI2_FUNCTION_PREFIX=a_"], "a_")],
)
def test_its_sources_compile_cleanly_and_name_their_functions_as_the_standard_asks(
    folder, tmp_path, language, flags, prefix
):
    """FMPy's copy of the header ignores the prefix, so the macro that the standard's header has is put back."""
    shutil.copytree(Path(fmpy.__file__).with_name("c-code"), tmp_path, dirs_exist_ok=True)
    (tmp_path / "fmi2Functions.h").write_text(
        (tmp_path / "fmi2Functions.h").read_text().replace("#define fmi2FullName(name) name", PREFIXING)
    )
    needs(language[0])
    source = folder / "unpacked" / "sources" / "fmu.c"
    subprocess.run([*language, "-Werror", "-I.", *flags, "-c", source], cwd=tmp_path, check=True)
    symbols = re.findall(r" T (\w+)", subprocess.check_output(["nm", "fmu.o"], cwd=tmp_path, text=True))
    assert f"{prefix}fmi2DoStep" in symbols
    assert all(name.startswith((f"{prefix}fmi2", "roe_2_waves_roe_")) for name in symbols)


def test_pyfmi_simulates_it_and_restores_its_state(folder, estimator, rows, tmp_path):
    interpreter = os.environ.get("ROE_PYFMI_PYTHON") or pytest.skip("ROE_PYFMI_PYTHON names no Python that has PyFMI")
    np.save(tmp_path / "rows.npy", rows[:20])
    subprocess.run([interpreter, "-I", "-c", IN_PYFMI, folder / "2 waves.fmu"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "found.npy"), python(estimator, rows[:20])[:, 1], atol=1e-5)


@pytest.fixture(scope="module")
def with_dll(estimator, tmp_path_factory):
    needs(MINGW)
    folder = tmp_path_factory.mktemp("windows")
    fmu.export_fmu(Contents(estimator, POINTS), folder / "model.fmu", check=False, platforms=["win64"])
    return Path(fmpy.extract(str(folder / "model.fmu"), folder / "unpacked"))


def test_the_dll_needs_only_what_windows_has_and_exports_only_the_standards_functions(with_dll):
    assert set(fmpy.supported_platforms(with_dll)) == {"c-code", fmpy.platform, "win64"}
    listing = subprocess.check_output([MINGW.replace("gcc", "objdump"), "-p", with_dll / DLL], text=True)
    assert set(re.findall(r"DLL Name: (\S+)", listing)) <= {"KERNEL32.dll", "msvcrt.dll"}
    exported = re.findall(r"\] (\w+)$", listing.partition("[Ordinal/Name Pointer] Table")[2].split("\n\n")[0], re.M)
    assert len(exported) == 34 and all(name.startswith("fmi2") for name in exported)


def test_under_wine_the_dll_agrees_with_python(with_dll, estimator, rows, tmp_path):
    needs("wine")
    (tmp_path / "host.c").write_text(WINDOWS_HOST)
    headers = Path(fmpy.__file__).with_name("c-code")
    subprocess.run([MINGW, f"-I{headers}", "host.c", with_dll / DLL, "-o", "host.exe"], cwd=tmp_path, check=True)
    shutil.copy(with_dll / DLL, tmp_path)
    rows.tofile(tmp_path / "rows.bin")
    # The overrides keep a new prefix from installing .NET and a browser.
    own = {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}
    try:
        command = ["wine", "host.exe", fmpy.read_model_description(with_dll).guid]
        subprocess.run(command, cwd=tmp_path, env=os.environ | own, check=True, timeout=240)
    finally:
        subprocess.run(["wineserver", "--kill"], env=os.environ | own, check=False)
    np.testing.assert_allclose(np.fromfile(tmp_path / "found.bin").reshape(-1, 2), python(estimator, rows), atol=1e-4)


def test_what_a_cross_compiler_in_cc_builds_is_filed_under_its_own_platform(with_dll, estimator, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", MINGW)
    assert "agrees with Python" in fmu.export_fmu(Contents(estimator, POINTS), tmp_path / "model.fmu")
    with zipfile.ZipFile(tmp_path / "model.fmu") as archive:
        binaries = {name: archive.read(name)[:2] for name in archive.namelist() if name.startswith("binaries")}
    assert binaries == {DLL: b"MZ", f"binaries/{compilers.host_platform()}/model.so": b"\x7fE"}


@pytest.mark.parametrize(
    ("platform", "advice"), [("win64", "install gcc-mingw-w64-x86-64"), ("amiga", "Choose from win64")]
)
def test_a_missing_compiler_is_named_with_its_package(tmp_path, monkeypatch, platform, advice):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(InputError, match=advice):
        export.main([str(STORED), "--format=fmu", f"--out={tmp_path}", f"--platforms={platform}", "--no-check"])
    assert not list(tmp_path.iterdir())


def test_an_arm_binary_goes_to_its_own_folder_and_is_still_checked(estimator, tmp_path, monkeypatch):
    monkeypatch.setattr(compilers, "host_platform", lambda: "aarch64-linux")
    monkeypatch.setattr(compilers, "platform_of", lambda binary: "aarch64-linux")
    assert "agrees with Python" in fmu.export_fmu(Contents(estimator, POINTS), tmp_path / "model.fmu")
    binaries = [name for name in zipfile.ZipFile(tmp_path / "model.fmu").namelist() if name.startswith("binaries")]
    assert binaries == ["binaries/aarch64-linux/model.so"]


@pytest.mark.skipif(compilers.host_platform() != "linux64", reason="the versions are those of glibc on x86-64")
def test_the_binary_with_its_monitor_needs_no_recent_glibc(run, tmp_path):
    export.main([str(run), "--format=fmu", f"--out={tmp_path}", "--points=3", "--track", "--estimator=kalman"])
    binary = zipfile.ZipFile(tmp_path / "roe.fmu").read("binaries/linux64/roe.so")
    assert max(int(minor) for minor in re.findall(rb"GLIBC_2\.(\d+)", binary)) <= 17


def test_without_a_compiler_it_holds_only_sources_and_only_if_asked(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "none"))
    arguments = [str(STORED), "--format", "fmu", "--out", str(tmp_path)]
    with pytest.raises(InputError, match="--no-check"):
        export.main(arguments)
    assert not list(tmp_path.iterdir())
    export.main([*arguments, "--no-check"])
    assert {name.split("/")[0] for name in zipfile.ZipFile(tmp_path / "roe.fmu").namelist()} == {
        "modelDescription.xml",
        "sources",
    }
