"""The one place that decodes users' text files."""

import codecs
import re
from pathlib import Path

from cwtrack import bounds
from cwtrack.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_text(path: str | Path, max_bytes: int = bounds.TEXT_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with Unix line ends.

    A legacy code page cannot be known, so its bytes become `UNDECODED`, for the caller to refuse in a value
    or a path. Text whose comments are shown to the user is read by `read_commented`.
    """
    raw = _read_bytes(Path(path), max_bytes)
    return _tidied(path, raw.decode(_encoding(raw), errors="replace"))


def read_commented(path: str | Path) -> tuple[str, set[int]]:
    """The text of a file in which only comments are not ASCII, and the lines (from 1) whose code page is a guess.

    Each byte that is not UTF-8 is taken for Windows-1252, so a file may mix the two.
    """
    raw = _read_bytes(Path(path), bounds.TEXT_BYTES)
    encoding = _encoding(raw)
    text = _tidied(path, raw.decode(encoding, errors="surrogateescape" if encoding == "utf-8" else "replace"))
    if not _NOT_UTF8.search(text):
        return text, set()
    guessed = {number for number, line in enumerate(text.split("\n"), 1) if _NOT_UTF8.search(line)}
    return text.translate(_WINDOWS), guessed


def _tidied(path: str | Path, text: str) -> str:
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is not a text file: line {line} holds the control character {control[0]!r}. "
            "Unpack it, or save it as plain UTF-8 text or CSV."
        )
    return text


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Name a text file.")
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and its permissions.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. Is it the right file?")
    return raw


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = raw[:1000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
