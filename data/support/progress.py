"""Saying how far a long stage has come, in lines that suit a terminal, a notebook and a log file alike."""

import time

from data.support.errors import log


class Progress:
    """Counts the work of one stage. It is silent for the first `pause` seconds, and then speaks ever more seldom."""

    def __init__(self, stage: str, total: float, pause: float = 3.0) -> None:
        self._stage, self._total, self._done = stage, total, 0.0
        self._began, self._pause, self._next = time.monotonic(), pause, pause

    def advance(self, amount: float = 1) -> None:
        """Record that so much more of the total is done."""
        self._done += amount
        if (seconds := time.monotonic() - self._began) >= self._next and self._done < self._total:
            log.info("%s: %.0f%% after %.0f s.", self._stage, 100 * self._done / self._total, seconds)
            self._next = seconds + min(seconds, 10 * self._pause)
