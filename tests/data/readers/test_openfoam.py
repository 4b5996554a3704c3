"""A skewed, graded cavity that OpenFOAM itself meshes, solves and decomposes, and a cell written out by hand."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data.support.errors import InputError

foamlib = pytest.importorskip("foamlib")

CAVITY = {
    "system/blockMeshDict": """
        vertices ((0 0 0) (0.1 0.02 0) (0.13 0.1 0) (0 0.1 0)
                  (0 0 0.01) (0.1 0.02 0.01) (0.13 0.1 0.01) (0 0.1 0.01));
        blocks (hex (0 1 2 3 4 5 6 7) (5 4 1) simpleGrading (2 1 1));
        boundary (lid {type wall; faces ((3 7 6 2));} walls {type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0));}
                  sides {type empty; faces ((0 3 2 1) (4 5 6 7));});""",
    "system/controlDict": """
        application icoFoam; startFrom startTime; startTime 0; stopAt endTime; endTime 0.015; deltaT 0.005;
        writeControl timeStep; writeInterval 1; writePrecision 12; WRITING""",
    "system/fvSchemes": """
        ddtSchemes {default Euler;} gradSchemes {default Gauss linear;} divSchemes {default Gauss linear;}
        laplacianSchemes {default Gauss linear corrected;} interpolationSchemes {default linear;}
        snGradSchemes {default corrected;}""",
    "system/fvSolution": """
        solvers {"p.*" {solver PCG; preconditioner DIC; tolerance 1e-9; relTol 0;}
                 U {solver smoothSolver; smoother symGaussSeidel; tolerance 1e-9; relTol 0;}}
        PISO {nCorrectors 2; pRefCell 0; pRefValue 0;}""",
    "system/decomposeParDict": "numberOfSubdomains 2; method simple; simpleCoeffs {n (2 1 1); delta 0.001;}",
    "constant/transportProperties": "nu 0.01;",
    "0/U": """
        dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0);
        boundaryField {lid {type fixedValue; value uniform (1 0 0);} walls {type noSlip;} sides {type empty;}}""",
    "0/p": """
        dimensions [0 2 -2 0 0 0 0]; internalField uniform 0;
        boundaryField {"(lid|walls)" {type zeroGradient;} sides {type empty;}}""",
}
TIMES = ("0", "0.005", "0.01", "0.015")


def write(case, files):
    for name, body in files.items():
        path = case / name
        kind = {"U": "volVectorField", "p": "volScalarField"}.get(path.name, "dictionary")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"FoamFile {{version 2.0; format ascii; class {kind}; object {path.name};}}\n{body}\n")


def run(case, *command):
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | os.environ | {"PWD": str(case)}
    subprocess.run(command, cwd=case, env=environment, check=True, capture_output=True)


@pytest.mark.skipif(not shutil.which("icoFoam"), reason="OpenFOAM is not installed")
@pytest.mark.parametrize("writing", ["ascii;", "binary;", "ascii; writeCompression on;"])
def test_a_case_that_openfoam_ran_reads_the_same_whole_decomposed_or_as_vtk(tmp_path, writing, load, said):
    case = tmp_path / "cavity"
    write(case, {name: body.replace("WRITING", f"writeFormat {writing}") for name, body in CAVITY.items()})
    run(case, "blockMesh")
    run(case, "icoFoam")
    values, dataset = load(case)
    layout = dataset.layout
    assert (layout.variables, layout.dt) == (("U:0", "U:1", "U:2", "p"), 0.005)
    assert layout.units == ("m s^-1",) * 3 + ("m^2 s^-2",)
    assert "U:2 is zero to round-off" in said.text
    assert not values[0].any()
    assert values[-1, 0].max() > 0.1

    def internal(name):
        return foamlib.FoamFieldFile(case / (name + ".gz" * ("Compression" in writing))).internal_field

    assert_array_equal(values[2], np.vstack([internal("0.01/U").T, internal("0.01/p")]))
    run(case, "foamToVTK")
    exported, series = load(case / "VTK/*/internal.vtu", variable="U@cells")
    assert_allclose(exported, values[:, :3], atol=1e-6)
    assert series.layout.dt == pytest.approx(0.005)

    run(case, "decomposePar", "-time", "0:")
    whole = shutil.copytree(case, tmp_path / "whole", ignore=shutil.ignore_patterns("processor*"))
    run(whole, "postProcess", "-func", "writeCellCentres", "-time", "0")
    for folder in (*TIMES, "constant"):
        shutil.rmtree(case / folder)
    gathered, decomposed = load(case)
    assert_allclose(gathered, values, atol=1e-11)
    written = load(whole)[1].layout
    assert written.variables == layout.variables
    for name in "xy":
        assert_allclose(layout.points[name], written.points[name], atol=1e-11)
        assert_allclose(decomposed.layout.points[name], written.points[name], atol=1e-11)

    shutil.rmtree(case / "processor0")
    with pytest.raises(InputError, match="processor0 is missing"):
        load(case)


@pytest.fixture
def house(tmp_path):
    """Two pentagonal prisms, end to end."""
    outline = [(0, 0), (2, 0), (2, 1), (1, 2), (0, 1)]
    points = " ".join(f"({x + z} {y} {z})" for z in range(3) for x, y in outline)
    sides = " ".join(
        f"4({k + i} {k + (i + 1) % 5} {k + (i + 1) % 5 + 5} {k + i + 5})" for k in (0, 5) for i in range(5)
    )
    mesh = {
        "points": f"15({points})",
        "faces": f"13(5(5 6 7 8 9) 5(4 3 2 1 0) 5(10 11 12 13 14) {sides})",
        "owner": "13(0 0 1 0 0 0 0 0 1 1 1 1 1)",
        "neighbour": "1(1)",
    }
    write(tmp_path, {f"constant/polyMesh/{name}": body for name, body in mesh.items()})
    write(tmp_path, {f"{t}/p": f"internalField nonuniform List<scalar> 2({t} 7);" for t in range(3)})
    return tmp_path


def test_polyhedral_cells_get_their_centroids(house, load):
    values, dataset = load(house)
    assert_array_equal(values, [[0, 7], [1, 7], [2, 7]])
    assert_allclose([dataset.layout.points[name] for name in "xz"], [[1.5, 2.5], [0.5, 1.5]])


@pytest.mark.parametrize("entry", ["uniform $pressure", '#codeStream {code #{ system("touch MARK"); #};}'])
def test_code_and_macros_are_never_evaluated(house, load, said, entry):
    body = f"internalField {entry.replace('MARK', str(house / 'ran'))};"
    write(house, {"0/p": body})
    assert_array_equal(load(house)[1].trajectories[0].times, [1, 2])
    assert "Time 0 is left out" in said.text
    write(house, {"2/p": body})
    with pytest.raises(InputError, match="2/p"):
        load(house)
    assert not (house / "ran").exists()


def test_a_field_cut_short_is_named(house, load):
    write(house, {"1/p": "internalField nonuniform List<scalar> 2(1"})
    with pytest.raises(InputError, match=r"1/p.*truncated"):
        load(house)


def test_c_and_v_are_geometry_only_in_its_units_and_all_that_is_passed_over_is_named(house, load, said):
    fields = {
        "C": ("volScalarField", "0 -3 0 0 1"),
        "V": ("volScalarField", "1 2 -3 0 0 -1 0"),
        "Cx": ("volScalarField", "0 1 0 0 0"),
        "p_0": ("volScalarField", "0 2 -2 0 0"),
        "phi": ("surfaceScalarField", "0 3 -1 0 0"),
    }
    for t in range(3):
        for name, (kind, powers) in fields.items():
            body = f"dimensions [{powers}]; internalField uniform {t + len(powers)};"
            (house / str(t) / name).write_text(f"FoamFile {{format ascii; class {kind}; object {name};}}\n{body}\n")
    values, dataset = load(house)
    assert dataset.layout.variables == ("C", "V", "p")
    assert_array_equal(values[1], [[11, 11], [16, 16], [1, 7]])
    assert_allclose(dataset.layout.points["x"], [1.5, 2.5])
    assert "Cx (the mesh's geometry); p_0 (a copy of the step before); phi (a surfaceScalarField" in said.text
