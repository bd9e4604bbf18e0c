"""Reads files as people save them, and writes files whole or not at all."""

import codecs
import locale
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from beamrig_profiles import limits
from beamrig_profiles.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = limits.DATA_BYTES) -> bytes:
    """The file's content; a file of more than `most` bytes is refused unread."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device, not a file; give the path of a file")
        size = path.stat().st_size
        if size > most:
            raise InputError(
                f"{path} has {size:,} bytes, past the limit of {most:,} for this kind of file; "
                "check that it is the right file, or split it"
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path and its permissions") from None


def read_text(path: Path, most: int = limits.DATA_BYTES) -> str:
    """The file as text with LF line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    raw = read_bytes(path, most)
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode(_code_page(), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as text, in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split_lines(text: str) -> Iterator[str]:
    """Like text.split("\\n"), without holding them all."""
    return (line[0] for line in re.finditer(r"(?m)^.*", text))


def _code_page() -> str:
    """The one that this computer's editors call ANSI; the Western one where it has none."""
    own = locale.getencoding().lower()
    return own if re.fullmatch(r"cp(874|9[0-9]{2}|125[0-8])", own) else "cp1252"


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]  # UTF-16 without a mark shows as a zero in every other byte
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def write_whole(path: Path, content: bytes | str) -> None:
    """Replaces `path` in one step, so that a failure or a kill leaves the earlier file as it was."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {reason(error)}; free some space or choose another place")


def reason(error: Exception) -> str:
    """The system's own words for a failure, without the error number."""
    return str(getattr(error, "strerror", None) or error).rstrip(".")
