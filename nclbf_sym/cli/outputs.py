"""Checks on output paths, made before the long work."""

import errno
import os
import tempfile
from pathlib import Path

from nclbf_sym.errors import ProblemError


def check_outputs(source: Path, *paths: Path) -> None:
    """Raise unless every path can be written and none is the problem file. Creates nothing."""
    for path in paths:
        if path.is_dir():
            raise ProblemError(f"{path}: is a folder; give a file's name")
        if path.exists() and path.samefile(source):
            raise ProblemError(f"{path}: is the problem file itself; choose another name")
        if path.is_file() or not path.exists():  # a pipe or a device is written in place
            check_folder(path.parent)


def check_folder(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        if not existing.is_dir():
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ProblemError(f"{folder}: cannot write in this folder ({error.strerror})") from error
