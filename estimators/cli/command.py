"""What every command shares: messages on standard error, and a clean end for a user's mistake."""

import codecs
import errno
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from types import FrameType

from data.support.errors import InputError, log
from data.support.names import readable

_RESTARTED = "ROE_RESTARTED"


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(
            ("warning: " if record.levelno >= logging.WARNING else "") + readable(record.getMessage()), file=sys.stderr
        )


def run(main: Callable[[Sequence[str]], object], arguments: Sequence[str] | None = None) -> int:
    """Run a command's `main` and return its exit status."""
    if arguments is None or sys.argv[2:] == arguments:  # this process is the command, and no other program's
        _restart_if_ascii()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a letter that the terminal lacks is no reason to stop
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, _terminate)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signal.signal(signal.SIGHUP, _terminate)
    try:
        main(sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        sys.stdout = None  # whoever read the output has gone, so nothing is left to flush
        return 128 + getattr(signal, "SIGPIPE", 13)  # Windows has no such signal
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return _fail(f"The disk is full ({error}). Free some space and run the command again.")
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError as error:
        return _fail(f"Out of memory ({error}). Use a lower rank, fewer episodes or smaller data.")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 128 + signal.SIGINT
    return 0


def _restart_if_ascii() -> None:
    """Under an ASCII locale, Python can neither decode other letters in arguments nor open a path that has them.

    Its UTF-8 mode can, but only from the start of the process.
    """
    if (
        os.name == "posix"
        and codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
        and not os.environ.get(_RESTARTED)
    ):
        environment = os.environ | {"PYTHONUTF8": "1", _RESTARTED: "1"}
        os.execve(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]], environment)


def _fail(message: str) -> int:
    print(f"error: {readable(message)}", file=sys.stderr)
    return 1


def _terminate(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)  # unwinds, so that drafts are removed
