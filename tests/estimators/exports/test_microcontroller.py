"""The bare-metal example, on an emulated Cortex-M4."""

import numpy as np
import pytest

from benchmarks.microcontroller import TOOLS, emulate
from estimators.exports import c_source, check
from estimators.exports.contents import Contents
from estimators.program.footprint import footprint
from estimators.runs import store
from tests.programs import needs


@pytest.fixture(autouse=True)
def tools():
    needs(*TOOLS)


@pytest.mark.parametrize("name", [None, "kalman"])
def test_the_chip_agrees_with_python_within_its_memory(run, name):
    contents = Contents.tracked(store.load(run, name), np.arange(0, 24, 3))
    rows = check.example(contents)
    found, stated = emulate(contents, rows, "FLASH=160K"), c_source.generate(contents).size
    assert max(check.differences(contents, rows, found.outputs).values()) < 1e-4
    assert 0 < found.stack < found.ram < 16 * 1024
    assert (stated.flash, stated.ram) == pytest.approx((found.flash, found.ram), rel=0.1)


@pytest.mark.parametrize(("name", "single"), [("kalman", True), ("memory", False), ("kalman-bank", False)])
def test_the_stated_sizes_are_within_a_tenth_of_the_measured_ones(run, name, single):
    contents = Contents(store.load(run, name), np.arange(1), single=single)
    found, stated = emulate(contents, check.example(contents)[:3]), footprint(contents.program)
    assert (stated.flash, stated.ram) == pytest.approx((found.flash, found.ram), rel=0.1)
    assert stated.operations < found.instructions


def test_a_stack_that_overflows_is_reported(run):
    contents = Contents(store.load(run, "kalman"), np.arange(2))
    with pytest.raises(RuntimeError, match="stack overflowed"):
        emulate(contents, check.example(contents), "RAM=1K")
