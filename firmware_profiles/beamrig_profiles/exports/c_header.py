"""The format `c`: a C99 header with the codes and, for a hierarchical codebook, the way down its tree."""

import math
import re
from itertools import accumulate
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamrig_profiles.arrays import Ints
from beamrig_profiles.codes import Beams, nearest
from beamrig_profiles.errors import InputError
from beamrig_profiles.exports.checksum import checksum_error, find_metadata, verify_metadata, with_checksum
from beamrig_profiles.exports.codebook_file import CodebookFile, EncodedFile, ExportOptions, ExportSource
from beamrig_profiles.io.files import read_text

_GUIDE = [
    "A shifter turns by 2 pi * phase code / 2^CODEBOOK_PHASE_BITS; its top gain code is full gain.",
    "Baseband weights are I and Q, over 2^(CODEBOOK_WEIGHT_BITS - 1).",
    "Add a beam's trim, in hundredths of a dB, to the transmit level, so that all beams radiate alike.",
    "Angles, if there are any, are in hundredths of a degree.",
]

_NO_SPACES = dict.fromkeys(code for code in range(0x3001) if chr(code).isspace())

_DESCENT = Template("""
/* The transmitter's way down the tree. In each stage it sends ${p}_stage_beam(&descent, place) for
 * every place below ${P}_STAGE_BEAMS, in order, and is then told ${p}_stage_bits(&descent) bits. */
typedef struct {
    unsigned level;                     /* of this stage, from 0 */
    unsigned path;                      /* paths found so far */
    uint16_t sectors[${P}_STAGE_BEAMS]; /* those of this stage, rising */
    uint16_t found[${P}_PATHS];         /* each path's sector in the last level */
} ${p}_descent;

static inline void ${p}_descent_start(${p}_descent *descent)
{
    unsigned place;
    descent->level = descent->path = 0;
    for (place = 0; place < ${P}_STAGE_BEAMS; place++) descent->sectors[place] = (uint16_t)place;
}

static inline unsigned ${p}_stage_beam(const ${p}_descent *descent, unsigned place)
{
    return (unsigned)${p}_level_start[descent->level] + descent->sectors[place];
}

static inline unsigned ${p}_stage_bits(const ${p}_descent *descent)
{
    return descent->level + 1 < ${P}_LEVELS ? $bits : $last_bits;
}

/* Takes the stage's bits as a number, the first bit highest; any number is some choice. The number holds
 * the winner's place, and the rank of the set of other sectors to refine. Gives 0 after the last stage. */
static inline int ${p}_descent_next(${p}_descent *descent, $number feedback)
{
    uint16_t parents[${P}_KEPT];
    unsigned winner = (unsigned)(feedback % ${P}_STAGE_BEAMS), place = ${P}_STAGE_BEAMS;
    unsigned others = ${P}_KEPT - 1, kept = ${P}_KEPT;
    $number rank = feedback / ${P}_STAGE_BEAMS % ${p}_binomials[others][${P}_STAGE_BEAMS - 1];
    if (descent->path >= ${P}_PATHS) return 0;
    if (descent->level + 1 == ${P}_LEVELS) {
        unsigned path = descent->path;
        descent->found[path] = descent->sectors[winner];
        ${p}_descent_start(descent);
        descent->path = path + 1;
        return descent->path < ${P}_PATHS;
    }
    while (kept > 0 && place-- > 0) {
        if (place != winner) {
            $number below = ${p}_binomials[others][place - (place > winner)];
            if (others == 0 || below > rank) continue;
            rank -= below;
            others--;
        }
        parents[--kept] = descent->sectors[place];
    }
    for (place = 0; place < ${P}_STAGE_BEAMS; place++)
        descent->sectors[place] =
            (uint16_t)(parents[place / ${P}_BRANCHING] * (unsigned)${P}_BRANCHING + place % ${P}_BRANCHING);
    descent->level++;
    return 1;
}
""")


def write(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    name, beams, profile = options.prefix, codebook.beams, codebook.profile
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(
            f"--prefix {name[:60]!r} cannot start a name in C; give a letter and up to 39 more letters, digits "
            "or underscores"
        )
    upper, rf = name.upper(), profile.rf
    sizes = {  # named apart from the firmware's own BEAMRIG_ELEMENTS and so on
        "CODEBOOK_BEAMS": len(beams),
        "CODEBOOK_ELEMENTS": profile.array.elements,
        "CODEBOOK_CHAINS": rf.chains,
        "CODEBOOK_PHASE_BITS": rf.phase_bits,
        "CODEBOOK_GAIN_BITS": rf.gain_bits,
        "CODEBOOK_WEIGHT_BITS": profile.baseband.weight_bits,
    }
    shifters = ("CODEBOOK_BEAMS", "CODEBOOK_ELEMENTS", "CODEBOOK_CHAINS")
    pairs = np.stack([beams.baseband.real, beams.baseband.imag], axis=-1)
    parts = [
        f"#ifndef {upper}_CODEBOOK_H\n#define {upper}_CODEBOOK_H\n\n#include <stdint.h>\n",
        f"#ifdef __GNUC__\n#define {upper}_TABLE __attribute__((unused)) static const\n"
        f"#else\n#define {upper}_TABLE static const\n#endif\n",
        _defines(name, sizes),
        _array(name, "uint8_t" if rf.phase_bits <= 8 else "uint16_t", "phase_codes", shifters, beams.phase),
        *([_array(name, "uint8_t", "gain_codes", shifters, beams.gain)] if rf.gain_bits else []),
        _array(name, "int16_t", "baseband", ("CODEBOOK_BEAMS", "CODEBOOK_CHAINS", "2"), pairs),
        _array(name, "int16_t", "trim_cdb", ("CODEBOOK_BEAMS",), codebook.trims),
        _array(name, "uint8_t", "level", ("CODEBOOK_BEAMS",), codebook.level),
        _array(
            name,
            "uint16_t" if len(beams) <= 1 << 16 else "uint32_t",
            "sector",
            ("CODEBOOK_BEAMS",),
            codebook.sector,
        ),
        *_angles(codebook, name),
        *_tree(codebook, name),
        "#endif\n",
    ]
    code = "\n".join(parts)
    metadata = with_checksum(codebook.header, _content(code))
    return EncodedFile(f"/*\n{metadata.comment(' *', _GUIDE)} */\n{code}".encode(), metadata.checksum)


def _defines(name: str, values: dict[str, int]) -> str:
    return "".join(f"#define {name.upper()}_{key} {value}\n" for key, value in values.items())


def _array(name: str, kind: str, what: str, sizes: tuple[str, ...], values: NDArray[Any]) -> str:
    shape = "".join(f"[{size}]" if size.isdigit() else f"[{name.upper()}_{size}]" for size in sizes)
    whole, lines = values.astype(np.uint64 if kind[0] == "u" else np.int64), []
    for row in whole if whole.ndim > 1 else [whole]:
        text = (
            str(row.tolist()).replace("[", "{").replace("]", "}")
            if whole.ndim > 1
            else str(row.tolist())[1:-1]
        )
        lines += re.findall(r"\S.{0,110},", re.sub(r"[0-9]{10,}", r"\g<0>ull", text) + ",")  # 112 to a line
    body = "".join(f"    {line}\n" for line in lines)
    return f"{name.upper()}_TABLE {kind} {name}_{what}{shape} = {{\n{body}}};\n"


def _angles(codebook: CodebookFile, name: str) -> list[str]:
    """Where each beam points."""
    tables = {"angle_cdeg": codebook.header.angles_deg, "elevation_cdeg": codebook.header.elevations_deg}
    return [
        _array(name, "int16_t", what, ("CODEBOOK_BEAMS",), nearest(np.multiply(degrees, 100)))
        for what, degrees in tables.items()
        if degrees is not None
    ]


def _tree(codebook: CodebookFile, name: str) -> list[str]:
    """A single element has one beam a level, and nothing to choose."""
    if codebook.header.tree is None:
        return []
    (resolution, branching, paths), levels = codebook.header.tree, codebook.header.levels
    branching, kept = (branching, paths) if codebook.profile.array.elements > 1 else (1, 1)
    count = branching * kept
    bits = (count * math.comb(count - 1, kept - 1) - 1).bit_length()
    if bits > 64:
        raise InputError(
            f"a stage's feedback takes {bits} bits with training.branching = {branching} and training.paths = "
            f"{paths}, and the C header's numbers have 64; lower either, or use another format"
        )
    number = "uint32_t" if bits <= 32 else "uint64_t"
    sizes = {"RESOLUTION": resolution, "BRANCHING": branching, "PATHS": paths, "LEVELS": len(levels)}
    binomials = np.array([[math.comb(n, k) for n in range(count)] for k in range(kept)], dtype=np.int64)
    fields = {"number": number, "bits": f"{bits}u", "last_bits": f"{(count - 1).bit_length()}u"}
    return [
        _defines(name, sizes | {"KEPT": kept, "STAGE_BEAMS": count}),
        _array(name, "uint16_t", "level_start", ("LEVELS",), np.array([0, *accumulate(levels[:-1])])),
        _array(name, number, "binomials", ("KEPT", "STAGE_BEAMS"), binomials)
        + _DESCENT.substitute(fields, p=name, P=name.upper()),
    ]


def _content(text: str) -> bytes:
    """All that a compiler sees, whatever a formatter has done to it."""
    code = re.sub(r"(?s)/\*.*?(?:\*/|\Z)|//[^\n]*|\\\n", "", text)
    return code.translate(_NO_SPACES).encode(errors="replace")


def read(source: ExportSource) -> CodebookFile:
    text = read_text(source.path)
    code = _content(text)
    header, checksum = verify_metadata(source, find_metadata(text), code)
    if header is None:
        raise source.refusal("only a header from `beamrig export` can be read, with its opening comment")
    profile, count = source.matching_profile(header), sum(header.levels)

    def table(what: str, *shape: int) -> Ints:
        found = re.search(rf"_{what}(?:\[\w+\])+=([-0-9,{{}}]*);".encode(), code)
        digits = re.finditer(rb"-?[0-9]{1,5}", found[1] if found else b"")
        values = np.fromiter((int(number[0]) for number in digits), np.int64)
        if len(values) != count * math.prod(shape):
            raise checksum_error(source, f"its table {what} is not whole")
        return values.reshape(count, *shape)

    phase = table("phase_codes", profile.array.elements, profile.rf.chains)
    gain = table("gain_codes", *phase.shape[1:]) if profile.rf.gain_bits else 0 * phase
    baseband = table("baseband", profile.rf.chains, 2) @ np.array([1, 1j])
    return source.codebook(header, checksum, Beams(phase.astype(np.uint16), gain.astype(np.uint16), baseband))
