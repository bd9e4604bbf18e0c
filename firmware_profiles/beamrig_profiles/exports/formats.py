"""The table of formats: how each is written, read and recognised, and how many beams it holds."""

import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from beamrig_profiles import limits
from beamrig_profiles.errors import InputError
from beamrig_profiles.exports import adar1000, c_header, eder, eder_xml, memory_image, npz, tmytek
from beamrig_profiles.exports.codebook_file import CodebookFile, EncodedFile, ExportOptions, ExportSource
from beamrig_profiles.io.files import read_bytes, read_text
from beamrig_profiles.io.memory import as_path
from beamrig_profiles.registers import adar1000 as adar1000_chip
from beamrig_profiles.registers import eder as eder_chip
from beamrig_profiles.registers import tmytek as tmytek_chip
from beamrig_profiles.schema import Direction, Profile


class Format(NamedTuple):
    write: Callable[[CodebookFile, ExportOptions], EncodedFile]
    read: Callable[[ExportSource], CodebookFile]


FORMATS = {
    "npz": Format(npz.write, npz.read),
    "c": Format(c_header.write, c_header.read),
    "hex": Format(memory_image.write_hex, memory_image.read_hex),
    "mem": Format(memory_image.write_mem, memory_image.read_mem),
    "adar1000": Format(adar1000.write, adar1000.read),
    "eder": Format(eder.write, eder.read),
    "eder-xml": Format(eder_xml.write, eder_xml.read),
    "tmytek": Format(tmytek.write, tmytek.read),
}

_CONTENT_LINE = re.compile(r"(?m)^[ \t]*+(?!#\s|\*|//)(.{1,1000})")  # a line that is not empty, nor a comment
_SIGNATURES = {  # how some line starts; the surest come first
    "eder": r'"?START_TABLE\s',
    "eder-xml": r".*<BEAMBOOK>",
    "c": r"#(ifndef|include)\s+(\w+$|<stdint)",
    "tmytek": r"(?=.*\bMode\b).*\bBeam[ _]?ID\b",
    "hex": r":[0-9a-f]{10}",
    "adar1000": r"(0x)?([0-9a-f]{6}|[0-9a-f]{1,2}[ \t,;]+(0x)?[0-9a-f]{1,2}\b)",
    "mem": r"(@[0-9a-f]+|[0-9a-f]{4})[ \t]*(//|$)",
}


def _format(name: str) -> Format:
    if name not in FORMATS:
        raise InputError(f"there is no format {name[:40]!r}; use one of {', '.join(FORMATS)}")
    return FORMATS[name]


def capacity(name: str, profile: Profile) -> int | None:
    """The most beams that the format holds, or None for any number. Refuses a board that it cannot describe.

    >>> from beamrig_profiles import load_profile
    >>> capacity("adar1000", load_profile("cn0566"))
    121
    """
    _format(name)
    if name == "adar1000":
        adar1000_chip.check_profile(profile)
        return adar1000_chip.POSITIONS
    if name in ("eder", "eder-xml"):
        eder_chip.check_profile(profile)
        return eder_chip.BEAMS
    if name == "tmytek":
        tmytek_chip.check_profile(profile)
        return profile.board.beam_ids
    return None


def encode_codebook(codebook: CodebookFile, name: str, options: ExportOptions | None = None) -> EncodedFile:
    """The file's bytes, which depend on nothing else."""
    most = capacity(name, codebook.profile)
    if most is not None and len(codebook.beams) > most:
        raise InputError(
            f"{len(codebook.beams)} beams do not fit the format {name}, which holds {most}; use fewer"
        )
    written = _format(name).write(codebook, options or ExportOptions())
    if len(written.content) > limits.DATA_BYTES:
        raise InputError(
            f"{len(codebook.beams):,} beams take {len(written.content):,} bytes in the format {name}, past the limit "
            f"of {limits.DATA_BYTES:,} for a file; use fewer, or another format"
        )
    return written


def format_of(path: Path) -> str:
    """By the file's first lines."""
    if read_bytes(path).startswith(b"PK"):
        return "npz"
    text = "\n".join(line[1] for line in islice(_CONTENT_LINE.finditer(read_text(path)), 1000))
    for name, sign in _SIGNATURES.items():
        if re.search(rf"(?im)^(?:{sign})", text):
            return name
    raise InputError(f"{path} is not a codebook in any of the formats {', '.join(FORMATS)}; check the file")


def read_codebook(
    path: str | Path,
    profile: Profile | None = None,
    direction: Direction | None = None,
    name: str | None = None,
) -> CodebookFile:
    """The codebook in a file of any format, with its checksum verified if it has one.

    Parameters
    ----------
    profile
        The board that is to load it; needed if the file does not say.
    direction
        Chooses between a file's transmit and receive tables.
    name
        The format; by default the content tells.

    Examples
    --------
    >>> from beamrig_profiles import load_profile
    >>> _ = Path("one.mem").write_text("0001 7FFF 0000 0000")
    >>> read_codebook("one.mem", load_profile("horn"), name="mem").beams.phase.tolist()
    [[[1]]]
    """
    source = ExportSource(as_path(path), profile, direction)
    codebook = _format(name or format_of(source.path)).read(source)
    if codebook.beams.phase.size > limits.CODEBOOK_WEIGHTS:
        raise source.refusal(f"it has more weights than the limit of {limits.CODEBOOK_WEIGHTS:,}; split it")
    return codebook
