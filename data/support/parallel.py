"""Using the other cores for a run's own work, by forking. A child shares the parent's memory and starts at once.

The results never depend on whether a job was forked. Only Linux forks: elsewhere that is not safe, and the work is
done in turn. So is work inside a child, or in the worker of a study, whose siblings have the other cores.
"""

import ctypes
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

WORTH_A_FORK = 0.2  # seconds of work: a fork of a large process and the pickling of its results take a tenth of that
MOST_WORKERS = 4  # each may hold arrays of its own, and no list of jobs is long

T = TypeVar("T")
R = TypeVar("R")


def workers() -> int:
    """How many processes may work at once. The variable ROE_WORKERS limits them."""
    if sys.platform != "linux" or multiprocessing.parent_process() is not None:
        return 1
    if (torch := sys.modules.get("torch")) and (torch.cuda.device_count() or torch.get_num_threads() > 1):
        return 1  # autograd's threads for a GPU do not survive a fork, and PyTorch's own threads have the cores
    given = os.environ.get("ROE_WORKERS", "")
    return min(MOST_WORKERS, int(given) if given.isdigit() and int(given) else len(os.sched_getaffinity(0)))


@contextmanager
def ahead(results: Iterable[R], seconds: float) -> Iterator[Iterator[R]]:
    """The results of a lazy iterable, which a child works through meanwhile. What is not taken is abandoned.

    `seconds` is about how long it all takes. An exception in the child is raised here, in its turn.
    """
    if seconds < WORTH_A_FORK or workers() < 2:
        yield iter(results)
        return
    context = multiprocessing.get_context("fork")
    channel = context.Queue()
    child = context.Process(target=_work, args=(results, channel), daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the child needs no other thread
        child.start()
    try:
        with threadpool_limits(1):
            yield _received(channel, child)
    finally:
        child.kill()
        child.join()
        channel.close()


def mapped(function: Callable[[T], R], items: Sequence[T], seconds: float) -> list[R]:
    """`function` of each item, in order, on all the cores. `seconds` is about how long one call takes."""
    count = max(1, min(workers(), len(items)))
    with ExitStack() as stack:
        shares: list[Iterator[R]] = [iter([])]
        for share in (items[first::count] for first in range(1, count)):
            shares.append(stack.enter_context(ahead(map(function, share), seconds * len(share))))
        shares[0] = iter([function(item) for item in items[::count]])
        return [next(shares[index % count]) for index in range(len(items))]


def _work(results: Iterable[Any], channel: Any) -> None:
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # die with the parent, whose lock on the run's folder this holds too
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if dask := sys.modules.get("dask"):  # lazy data are read through it
        dask.config.set(scheduler="synchronous")
    try:
        with threadpool_limits(1):  # a pool of threads does not survive a fork
            for result in results:
                channel.put(pickle.dumps(("result", result)))
        channel.put(pickle.dumps(("end", None)))
    except Exception as error:
        error.add_note(f"In the worker process:\n{traceback.format_exc()}")
        channel.put(pickle.dumps(("error", error)))


def _received(channel: Any, child: Any) -> Iterator[Any]:
    while True:
        alive = child.is_alive()
        try:
            kind, value = pickle.loads(channel.get(timeout=1))
        except queue.Empty:
            if alive:
                continue
            raise ChildProcessError(
                f"A worker process ended with status {child.exitcode}, perhaps for lack of memory. "
                "With ROE_WORKERS=1 in the environment, all the work is done in one process."
            ) from None
        if kind == "end":
            return
        if kind == "error":
            raise value
        yield value
