"""What is counted of a program, against counts by hand. The compiled sizes are tested with the microcontroller."""

import numpy as np
import pytest
import torch

from estimators.program.footprint import footprint
from estimators.program.listing import Listing, Pool
from estimators.program.trace import trace

MATRIX = torch.tensor(np.random.default_rng(0).normal(size=(40, 40)))


def traced(step, double=True):
    return trace(lambda state, readings, controls: step(state), (40, 1, 0), double)


def stored(program):
    return {name: pool.values.size for name, pool in Listing(program).pools.items()}


def test_a_product_with_a_matrix_takes_two_operations_for_each_weight():
    assert footprint(traced(lambda x: (x @ MATRIX).tanh())).operations == 2 * 40 * 40 + 40


def test_a_matrix_that_is_used_twice_is_stored_once_and_in_single_precision():
    assert stored(traced(lambda x: (x @ MATRIX).tanh() @ MATRIX)) == {"constants": 40, "weights": 1600, "special": 0}


@pytest.mark.parametrize(
    "step", [lambda x: ((x.mT * x) @ MATRIX).sum(0, keepdim=True), lambda x: (x @ (1e-50 * MATRIX)).tanh()]
)
def test_what_acts_on_a_matrix_or_is_out_of_a_floats_range_stays_in_double_precision(step):
    assert stored(traced(step))["weights"] == 0


def test_a_pool_finds_a_run_only_where_a_value_begins():
    pool, straddling = Pool(np.float32), np.frombuffer(np.float32([1.1, 2.3]).tobytes()[2:6], np.float32)
    assert [pool.place(np.float32(run)) for run in ([1.1, 2.3], [2.3], straddling)] == [0, 1, 2]
