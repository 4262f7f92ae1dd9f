"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from ..errors import InputError
from .limits import describe_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, most_bytes: int) -> None:
    try:
        size = path.stat().st_size if path.is_file() else None
    except (OSError, ValueError):
        size = None
    if size is None:
        raise InputError("no such file. Check the path.", file=str(path))
    if size > most_bytes:
        raise InputError(f"{describe_bytes(size)} is over the limit of {describe_bytes(most_bytes)}.", file=str(path))


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text, with plain spaces and `\\n` line ends."""
    require_file(path, most_bytes)
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file=str(path)) from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not a text file. Save it as plain text (UTF-8).", file=str(path))
    text = re.sub(r"\r+\n|\r", "\n", text.rstrip("\x1a"))
    return re.sub("[\u00a0\u2009\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:2000]
    if head.count(0) > len(head) / 4:  # UTF-16 with no mark: half of the bytes of Latin text are zero
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and punctuation are the same in every code page. A wrong guess can only spoil a
        # name or a unit, and those are refused by name when they are not found.
        return data.decode("cp1252", errors="replace")
