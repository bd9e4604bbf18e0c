"""The description that an export carries, with a checksum over it and over the file's numbers.

The checksum covers numbers rather than bytes, so it survives other line ends, encodings and spreadsheets.
"""

import hashlib
import json
import re
import textwrap
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamrig_profiles.errors import InputError
from beamrig_profiles.exports.codebook_file import FORMAT, CodebookHeader, ExportSource
from beamrig_profiles.io.settings import check_format, validate

_TAG = "beamrig-about"
_LINE = re.compile(rf"(?m)^[ \t#/*]*{_TAG} \|(.*)\|[ \t]*$")
_HEAD = re.compile(r'\{"checksum":"([0-9a-f]{16})",')
_UNSAFE = re.compile(r"[*?;]|_(?=TABLE)")  # could end a comment, split a cell or start a beambook's table


class ChecksumError(InputError):
    """A file's checksum does not hold."""


class Metadata(NamedTuple):
    """`text` is JSON in ASCII, with nothing in it that a compiler, a loader or a spreadsheet acts on."""

    header: CodebookHeader
    checksum: str
    text: str

    def summary(self) -> list[str]:
        """The same for people, as harmless lines."""
        header = self.header
        facts = {
            "beamrig codebook": f"{sum(header.levels)} beams ({header.kind}) for {header.profile.name}, "
            f"{header.direction}",
            "made from": header.made_from,
            "notes": header.notes,
            "checksum": self.checksum,
        }
        return [
            f"{name}: {line}"
            for name, text in facts.items()
            for line in textwrap.wrap(_comment_safe(text), 96)
        ]

    def lines(self, width: int = 96) -> list[str]:
        """`text` in pieces that `find_metadata` puts together again."""
        return [f"{_TAG} |{self.text[at : at + width]}|" for at in range(0, len(self.text), width)]

    def comment(self, mark: str, guide: list[str]) -> str:
        """The summary, a `guide` to the format and the pieces, each line after `mark`."""
        lines = [*self.summary(), "", *guide, "", *self.lines()]
        return "".join(f"{mark} {line}".rstrip() + "\n" for line in lines)


def _comment_safe(text: str) -> str:
    plain = re.sub(r"[\x00-\x1f\x7f]", " ", text).encode("ascii", "backslashreplace").decode()
    return re.sub(r"(?<=[*])(?=/)|(?<=/)(?=[*])|(?<=[?])(?=[?])|_(?=TABLE)", " ", plain).replace(";", ",")


def numbers(*arrays: ArrayLike) -> bytes:
    """Whole numbers as the bytes that a checksum covers."""
    return b"".join(np.asarray(array).astype("<i8").tobytes() for array in arrays)


def _checksum(body: str, content: bytes) -> str:
    return hashlib.sha256(body.encode(errors="replace") + content).hexdigest()[:16]


def with_checksum(header: CodebookHeader, content: bytes) -> Metadata:
    facts = {"format": header.format, **header.model_dump(mode="json", exclude_defaults=True)}
    body = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(facts, separators=(",", ":")))[1:]
    checksum = _checksum(body, content)
    return Metadata(header, checksum, f'{{"checksum":"{checksum}",{body}')


def find_metadata(text: str) -> str | None:
    """The description among a text's comments."""
    return "".join(_LINE.findall(text)) or None


def verify_metadata(
    source: ExportSource, text: str | None, content: bytes
) -> tuple[CodebookHeader | None, str | None]:
    """The description and its checksum, which must hold for `content`; nothing for a file without them."""
    if text is None:
        return None, None
    if version := re.match(r'\{"checksum":"\w*","format":([0-9]{1,9})', text):
        check_format({"format": int(version[1])}, FORMAT, str(source.path))
    head = _HEAD.match(text)
    if head is None or head[1] != _checksum(text[head.end() :], content):
        raise checksum_error(source)
    try:
        facts = json.loads("{" + text[head.end() :])
        return validate(CodebookHeader, facts, lambda key: str(source.path)), head[1]
    except (ValueError, RecursionError):
        raise checksum_error(source) from None


def checksum_error(source: ExportSource, cause: str = "its checksum does not hold") -> ChecksumError:
    return ChecksumError(
        f"{source.path}: {cause}, so it was changed or damaged after it was exported; export it again. "
        f"A vendor's table that you edited on purpose reads again without its {_TAG} lines"
    )
