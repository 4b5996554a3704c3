"""Outside programs that some tests run."""

import shutil

import pytest


def needs(*programs):
    """Skip the test unless all of these are installed."""
    if absent := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"{' and '.join(absent)} not found: .ci/run says how to install what the tests use")
