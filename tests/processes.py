"""Running the commands as real processes."""

import subprocess
import sys
import time
from pathlib import Path

ROE = str(Path(sys.executable).with_name("roe"))


def call(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **options)


def wait_for(folder, pattern, process):
    deadline = time.monotonic() + 240
    while not any(folder.glob(pattern)):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
