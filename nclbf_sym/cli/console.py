"""Writing to the terminal: results, warnings and progress, whatever the encoding or the pipe."""

import os
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from nclbf_sym.progress import Progress


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # What is still buffered would fail again, aloud, when the interpreter exits.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # A reader that has seen enough is no failure: the command ends with its own status.
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise OSError(error.errno, error.strerror, "standard output") from error


def _printable(line: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)


def show(text: str, end: str = "\n") -> None:
    """Print a result."""
    _write(sys.stdout, "\n".join(map(_printable, text.split("\n"))) + end)


def tell(kind: str, *messages: str) -> None:
    """Print errors or warnings, one line each."""
    _write(sys.stderr, "".join(f"{kind}: {_printable(message)}\n" for message in messages))


def unexpected(error: Exception) -> None:
    if os.environ.get("NCLBF_TRACEBACK"):
        _write(sys.stderr, "".join(traceback.format_exception(error)))
    cause = f"{type(error).__name__}: {' '.join(str(error).split()):.300}"
    tell("internal error", f"{cause} (set NCLBF_TRACEBACK=1 to see where)")


@contextmanager
def progress(activity: str) -> Iterator[Progress]:
    """Once the work has proved long: a live line on a terminal, a line now and then otherwise."""
    live = sys.stderr is not None and sys.stderr.isatty()
    first, interval = (1.0, 0.2) if live else (10.0, 15.0)
    began, finished = time.monotonic(), threading.Event()
    latest = ""

    def update(done: int, total: int, label: str) -> None:
        nonlocal latest
        latest = f" {done}/{total} {_printable(label)}" if done < total else ""

    def tick() -> None:
        pause, width = first, 0
        while not finished.wait(pause):
            pause = interval
            line = f"[{time.monotonic() - began:.0f} s] {activity}{latest}"
            if live:
                line = line[: shutil.get_terminal_size().columns - 1].ljust(width)
                width = len(line)
            _write(sys.stderr, f"\r{line}" if live else f"{line}\n")
        if width:
            _write(sys.stderr, f"\r{' ' * width}\r")

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield update
    finally:
        finished.set()
        ticker.join()
