import os
import sys
import time

import pytest

from data.support.errors import InputError
from data.support.parallel import ahead, mapped

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("ROE_WORKERS", "2")
    monkeypatch.delitem(sys.modules, "torch", raising=False)


@pytest.mark.parametrize(("seconds", "processes"), [(1, 2), (0, 1)])
def test_results_come_in_order_and_only_long_work_is_forked(seconds, processes):
    squares, workers = zip(*mapped(lambda item: (item**2, os.getpid()), range(5), seconds), strict=True)
    assert (squares, len(set(workers))) == ((0, 1, 4, 9, 16), processes)


def test_a_worker_s_error_is_raised_as_it_was():
    def refuse(item):
        if item:
            raise InputError("no such sensor")

    with pytest.raises(InputError, match="no such sensor"):
        mapped(refuse, [0, 1], 1)


def test_a_worker_that_dies_is_reported():
    with pytest.raises(ChildProcessError, match="status 3"):
        mapped(lambda item: item and os._exit(3), [0, 1], 1)


def test_work_that_is_not_taken_is_abandoned():
    with ahead((time.sleep(pause) or os.getpid() for pause in (0, 600)), 1) as results:
        worker = next(results)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_a_worker_reads_lazy_data_that_the_parent_has_read_before():
    lazy = pytest.importorskip("dask.array").arange(8, chunks=2)
    assert lazy.sum().compute() == 28
    assert mapped(lambda factor: int((factor * lazy).sum().compute()), [1, 2], 1) == [28, 56]
