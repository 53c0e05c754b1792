"""Text that comes from users' files, and goes back into theirs."""

import codecs
from pathlib import Path

from orchestrator._errors import InputError

_LARGEST_FILE_MB = 32
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file in any Unicode encoding, with plain newlines.

    A byte of a legacy code page becomes a lone surrogate, for the caller to refuse
    where it matters, since the file does not say which code page that is.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE_MB * 2**20 + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _LARGEST_FILE_MB * 2**20:
        raise InputError(f"{path} is larger than the limit of {_LARGEST_FILE_MB} MB")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not whole {encoding} text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"


def spreadsheet_safe(text: str) -> str:
    """Keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
