"""Output files, written whole or not at all."""

import os
from collections.abc import Mapping
from pathlib import Path


def write_files(contents: Mapping[Path, str]) -> None:
    """Write every file beside its target first, so that a failure leaves the old ones intact."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in contents.items():
            if path.is_dir():
                raise IsADirectoryError(0, "is a folder", str(path))
            if path.exists() and not path.is_file():
                path.write_text(text, encoding="utf-8")  # a pipe or device must not be replaced
                continue
            target = path.resolve()
            draft = target.with_name(f".{target.name}.{os.getpid()}.part")
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                with draft.open("w", encoding="utf-8", newline="") as file:
                    drafts[target] = draft
                    file.write(text)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from error
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
