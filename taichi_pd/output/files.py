"""Writing a file so that a reader, or a crash, never finds half of it."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError

UNFINISHED = ".part"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a path to write to, which takes the place of `path` once it is whole and on the disk."""
    draft = path.with_name(path.name + UNFINISHED)
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_text(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        newer = data["format"] > newest_format
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError("is damaged, or was not written by taichi-pd. Run the scene again.", file=str(path)) from None
    if newer:
        raise InputError("was written by a newer release. Upgrade taichi-pd.", "format", str(path))
    return data
