"""The format `eder-xml`: the beambook of Sivers' newest software, which is XML in the comments of a C header.

The layout is that which its `BeambookManager` reads. It drops each line that starts with `#`, `const`, `{` or
`};`, and every comment mark, and parses the rest as XML. It needs every element that is written here.
"""

import math
import re
from xml.etree import ElementTree

from beamrig_profiles.exports.checksum import with_checksum
from beamrig_profiles.exports.codebook_file import (
    CodebookFile,
    EncodedFile,
    ExportOptions,
    ExportSource,
    header_with_baseband,
)
from beamrig_profiles.exports.eder import GUIDE, SHAPE, Tables, content, from_tables, table_of
from beamrig_profiles.io.tables import read_table_text

_MODULES = "BFM06005, BFM06009, BFM06010, BFM06012, RFM_3.0"  # it offers a beambook only to those named
_NOT_XML = re.compile(r"(?m)^(?:#|const|\{|\};).*|/\*|\*/")


def _element(tag: str, text: object) -> str:
    return f"/* <{tag}>{text}</{tag}> */\n"


def _slider(angles: list[float]) -> str:
    """The least, the most and the step, for the vendor's GUI, which takes a beam within half a degree."""
    return f"{min(angles, default=0):g}, {max(angles, default=0):g}, 0.5"


def write(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    """The table is written twice, since the vendor's software looks angles up at the frequency 0."""
    header, fields = codebook.header, table_of(codebook)
    steered = header.angles_deg if header.tree is None else None
    azimuths = [round(-angle, 3) + 0.0 for angle in steered or ()]  # with the vendor's sign
    elevations = [round(angle, 3) for angle in (steered and header.elevations_deg) or [0] * len(azimuths)]
    labels = [f"{azimuth:g} {elevation:g}" for azimuth, elevation in zip(azimuths, elevations, strict=True)]
    frequencies_mhz = 0, round(codebook.profile.carrier_hz / 1e6)
    tables = {mhz / 1000: fields.ravel().tolist() for mhz in frequencies_mhz}
    metadata = with_checksum(header_with_baseband(codebook), content(tables))
    facts = {
        "DATE_GENERATED": "not recorded",
        "DESCRIPTION": f"beamrig {header.kind} {metadata.checksum}",
        "VERSION": "0.0",  # the lowest, so that it does not displace the vendor's own unasked
        "BEAMBOOK_TYPE": header.direction.upper(),
        "MODULE_TYPES": _MODULES,
        "SUPPORTED_FREQ_MHZ": ", ".join(map(str, frequencies_mhz)),
        "NUMBER_OF_TABLES": len(tables),
        "AZIMUTH_DATA": _slider(azimuths),
        "ELEVATION_DATA": _slider(elevations),
    }
    beams = "".join(
        f"  /* <BEAM><INFO>{row} {labels[row] if row < len(labels) else 'OMNI'}</INFO><DATA> */\n"
        f"  {{{', '.join(f'0x{field:02X}' for field in words.ravel())}}},\n  /* </DATA></BEAM> */\n"
        for row, words in enumerate(fields)
    )
    parts = ["/* <BEAMBOOK> */\n", *(_element(*fact) for fact in facts.items())]
    for mhz in frequencies_mhz:
        parts += [
            "/* <TABLE> */\n",
            _element("TABLE_DESC", f"{mhz} MHz"),
            _element("FREQ_MHZ", mhz),
            f"const unsigned char beambook_{header.direction}_{mhz}[64][32] =\n{{\n{beams}}};\n/* </TABLE> */\n",
        ]
    parts.append(f"/* </BEAMBOOK> */\n/*\n{metadata.comment('#', GUIDE)}*/\n")
    return EncodedFile("".join(parts).encode(), metadata.checksum)


def read(source: ExportSource) -> CodebookFile:
    text = read_table_text(source.path)
    xml = _NOT_XML.sub("", text)
    if "<!DOCTYPE" in xml:
        raise source.refusal("a beambook has no DOCTYPE; check that it is the right file")
    try:
        root = ElementTree.fromstring(xml)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise source.refusal(f"its XML cannot be read ({error}); check that the file is whole") from None
    tables: Tables = {}
    for table in root.iter("TABLE"):
        mhz = table.findtext("FREQ_MHZ", "").strip()
        words = re.findall(r"[^\s{},]+", " ".join(data.text or "" for data in table.iter("DATA")))
        if not re.fullmatch(r"[0-9]{1,9}", mhz):
            raise source.refusal(f"a table has FREQ_MHZ {mhz[:20]!r}; give it a whole number")
        if bad := [word for word in words if not re.fullmatch(r"(?i)(0x)?[0-9a-f]{1,2}", word)]:
            raise source.refusal(f"{bad[0][:20]!r} is not a number in hex; write 0x00 to 0x3F")
        if len(words) != math.prod(SHAPE):
            raise source.refusal(f"the table for {mhz} MHz has {len(words)} numbers; give it 64 beams of 32")
        tables.setdefault(int(mhz) / 1000, [int(word, 16) for word in words])
    if not tables:
        raise source.refusal("it has no TABLE; check that it is the right file")
    kind = (root.findtext(".//BEAMBOOK_TYPE") or "").strip().upper()
    if kind in ("TX", "RX"):
        source = source._replace(direction="tx" if kind == "TX" else "rx")
    return from_tables(source, text, tables)
