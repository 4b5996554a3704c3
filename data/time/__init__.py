"""The one way from recorded times to an estimator's steps, for files, streams and training alike."""

from data.time.lengths import elapsed, later, seconds_in, step_length, usual_spacing
from data.time.order import clock_change, clock_changes, in_order
from data.time.stepper import Stepper, Steps, on_snapshots

__all__ = [
    "Stepper",
    "Steps",
    "clock_change",
    "clock_changes",
    "elapsed",
    "in_order",
    "later",
    "on_snapshots",
    "seconds_in",
    "step_length",
    "usual_spacing",
]
