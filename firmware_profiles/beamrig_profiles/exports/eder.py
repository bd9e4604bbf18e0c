"""The format `eder`: a Sivers beambook, with 64 rows of 16 pairs of fields in hex for each frequency."""

import re

import numpy as np

from beamrig_profiles.arrays import Ints
from beamrig_profiles.catalogue import load_profile
from beamrig_profiles.exports.checksum import find_metadata, numbers, verify_metadata, with_checksum
from beamrig_profiles.exports.codebook_file import (
    CodebookFile,
    EncodedFile,
    ExportOptions,
    ExportSource,
    beams_with_baseband,
    header_with_baseband,
)
from beamrig_profiles.io.tables import read_table_text
from beamrig_profiles.registers import eder as chip

_ZERO_CODE = 1 << (chip.FIELD_BITS - 1)
SHAPE = (chip.BEAMS, chip.ELEMENTS, 2)
GUIDE = ["Beam n is row n. The rows after the last beam have the smallest weights that there are."]
_CHANNEL_GHZ = 2.16


Tables = dict[float, list[int]]
"""A beambook's fields in file order, by frequency in GHz."""


def table_of(codebook: CodebookFile) -> Ints:
    """[row, word, (upper, lower)]: the whole weight table."""
    fields = np.full(SHAPE, _ZERO_CODE)
    fields[: len(codebook.beams)] = chip.encode_fields(
        codebook.profile, codebook.beams.phase, codebook.beams.gain
    )
    return fields


def write(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    """The description comes after the table, where the vendor's loaders do not look."""
    fields, ghz = table_of(codebook), f"{codebook.profile.carrier_hz / 1e9:.2f}"
    metadata = with_checksum(header_with_baseband(codebook), content({float(ghz): fields.ravel().tolist()}))
    rows = "".join(",".join(f"{field:02X}" for field in row.ravel()) + "\n" for row in fields)
    text = f"START_TABLE FREQ:{ghz} TEMP:0.0\n{rows}END_TABLE\n{metadata.comment('#', GUIDE)}"
    return EncodedFile(text.encode(), metadata.checksum)


def content(tables: Tables) -> bytes:
    """What the checksum covers."""
    return b"".join(f"{ghz:.2f}".encode() + numbers(fields) for ghz, fields in tables.items())


def _tables(source: ExportSource, text: str) -> Tables:
    """Of several for one frequency, the first."""
    tables: Tables = {}
    fields: list[int] | None = None
    for number, line in enumerate(text.upper().split("\n"), 1):
        if head := re.match(r'[\s"]*START_TABLE\s+FREQ: *([0-9]{1,9}([.,][0-9]+)?)', line):
            if fields is not None:
                break
            ghz, fields = float(head[1].replace(",", ".")), []
        elif fields is not None and line.lstrip().startswith("END_TABLE"):
            if len(fields) != np.prod(SHAPE):
                cause = f"the table for {ghz:g} GHz has {len(fields)} numbers; give it 64 rows of 32"
                raise source.refusal(cause, number)
            tables.setdefault(ghz, fields)
            fields = None
        elif fields is not None:
            for word in line.partition("#")[0].replace(",", " ").replace(";", " ").split():
                if re.fullmatch(r"(0X)?[0-9A-F]{1,2}", word):
                    fields.append(int(word, 16))
                elif word != "X":  # the vendor's loaders pass over an X
                    raise source.refusal(f"{word[:20]!r} is not a number in hex; write 00 to 3F", number)
    if fields is not None or not tables:
        raise source.refusal(
            "a table lacks its START_TABLE FREQ: or its END_TABLE; check that the file is whole"
        )
    return tables


def read(source: ExportSource) -> CodebookFile:
    text = read_table_text(source.path)
    return from_tables(source, text, _tables(source, text))


def from_tables(source: ExportSource, text: str, tables: Tables) -> CodebookFile:
    """Takes the table nearest to the profile's carrier. A foreign file's empty rows are left out."""
    header, checksum = verify_metadata(source, find_metadata(text), content(tables))
    if header is None and source.profile is None:
        source = source._replace(profile=load_profile("eder"))
    profile, warnings = source.chosen_profile(header), []
    carrier = profile.carrier_hz / 1e9
    ghz = min(tables, key=lambda each: abs(each - carrier))
    if abs(ghz - carrier) > _CHANNEL_GHZ / 2:
        warnings.append(f"its nearest table is for {ghz:g} GHz, and {profile.name} is at {carrier:g} GHz")
    fields = np.reshape(tables[ghz], SHAPE)
    if over := np.count_nonzero(fields >= 2 * _ZERO_CODE):
        warnings.append(
            f"{over} of its numbers are above 3F; they are read as the vendor's loader would, so 40 wraps to 00"
        )
    fields = fields % (2 * _ZERO_CODE)
    used = ~np.isin(fields, (_ZERO_CODE - 1, _ZERO_CODE)).all(axis=(1, 2))
    rows = np.flatnonzero(used) if header is None else np.arange(chip.BEAMS)[: sum(header.levels)]
    beams = beams_with_baseband(profile, header, *chip.decode_fields(profile, fields[rows]))
    return source.codebook(header, checksum, beams, rows, warnings=tuple(warnings))
