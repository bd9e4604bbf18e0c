"""The formats `hex` and `mem`: a memory image, as Intel HEX for flash and as `$readmemh` text for an FPGA.

Both hold a record of 16-bit words for each beam: a state for each element and chain, with the gain code above
the phase code; I and Q of each chain's baseband weight; and the level trim.
"""

import re
import struct
import zlib

import numpy as np

from beamrig_profiles.arrays import Codes
from beamrig_profiles.codes import Beams
from beamrig_profiles.errors import InputError
from beamrig_profiles.exports.checksum import (
    checksum_error,
    find_metadata,
    numbers,
    verify_metadata,
    with_checksum,
)
from beamrig_profiles.exports.codebook_file import (
    FORMAT,
    CodebookFile,
    CodebookHeader,
    EncodedFile,
    ExportOptions,
    ExportSource,
)
from beamrig_profiles.io.files import read_text
from beamrig_profiles.io.settings import check_format
from beamrig_profiles.schema import Profile

_LONG_BYTES = 1 << 15  # of a description, which is a kilobyte or two without patterns
_MAGIC = b"BRCB"
_HEAD = struct.Struct("<4sHHIIHBBBB6xI")
"""Magic, format, words a record, beams, bytes of description, elements, chains, phase, gain and weight bits,
and the CRC-32 of all that follows the head."""
_MEM_PARTS = re.compile(
    r"(?s)(?P<run>(?:[0-9a-fA-F]{4}[ \n]){1,4096})|//[^\n]*|/\*.*?(?:\*/|\Z)|(?P<word>[^\s/]+|/)"
)
"""Words as we write them, many at a time; comments; and any other word."""


def _record_words(profile: Profile) -> int:
    return (profile.array.elements + 2) * profile.rf.chains + 1


def _records(codebook: CodebookFile) -> Codes:
    beams, count = codebook.beams, len(codebook.beams)
    states = beams.gain.astype(np.int64) << codebook.profile.rf.phase_bits | beams.phase
    pairs = np.stack([beams.baseband.real, beams.baseband.imag], axis=-1).astype(np.int64)
    words = np.hstack([states.reshape(count, -1), pairs.reshape(count, -1), codebook.trims[:, None]])
    return np.asarray(words & 0xFFFF, dtype=np.uint16)


def _codebook(
    source: ExportSource, header: CodebookHeader | None, checksum: str | None, words: Codes
) -> CodebookFile:
    profile = source.matching_profile(header)
    elements, chains, bits = profile.array.elements, profile.rf.chains, profile.rf.phase_bits
    size = _record_words(profile)
    if len(words) % size:
        raise source.refusal(
            f"its {len(words):,} words are not whole beams of {size} words, as {profile.name} has; check the profile"
        )
    records = words.reshape(-1, size)
    states = records[:, : elements * chains].reshape(-1, elements, chains)
    pairs = records[:, elements * chains : -1].astype(np.int16).reshape(-1, chains, 2)
    gain, phase = (part.astype(np.uint16) for part in np.divmod(states, 2**bits))
    return source.codebook(header, checksum, Beams(phase, gain, pairs @ np.array([1, 1j])))


def _head(header: CodebookHeader, records: int, rest: bytes) -> bytes:
    profile, rf = header.profile, header.profile.rf
    size = _record_words(profile)
    shape = profile.array.elements, rf.chains, rf.phase_bits, rf.gain_bits, profile.baseband.weight_bits
    return _HEAD.pack(
        _MAGIC, header.format, size, sum(header.levels), len(rest) - records, *shape, zlib.crc32(rest)
    )


def write_hex(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    import bincopy

    records = _records(codebook)
    metadata = with_checksum(codebook.header, numbers(records))
    rest = records.astype("<u2").tobytes() + metadata.text.encode()
    image = _head(codebook.header, records.nbytes, rest) + rest
    if not 0 <= options.address <= 2**32 - len(image) or options.address % 4:
        raise InputError(
            f"--address {options.address:#x} does not suit an image of {len(image):,} bytes; give a multiple of 4 "
            f"from 0 to {(2**32 - len(image)) // 4 * 4:#x}"
        )
    file, lead = bincopy.BinFile(), -options.address % 16
    file.add_binary(image[lead:], options.address + lead)
    text = file.as_ihex(16)
    if lead:  # on their own, so that no later record straddles a 64 KB boundary
        file = bincopy.BinFile()
        file.add_binary(image[:lead], options.address)
        text = file.as_ihex(16).removesuffix(":00000001FF\n") + text
    warning = (
        f"the description, with the array's patterns, takes {len(metadata.text):,} bytes after the records; "
        "if flash is short, leave it out, or use the format c"
    )
    return EncodedFile(text.encode(), metadata.checksum, (warning,) * (len(metadata.text) > _LONG_BYTES))


def read_hex(source: ExportSource) -> CodebookFile:
    import bincopy

    file = bincopy.BinFile()
    try:
        file.add_ihex(read_text(source.path))
    except (bincopy.Error, ValueError, IndexError, struct.error) as error:
        raise checksum_error(source, f"it is not sound Intel HEX ({str(error)[:120]})") from None
    image = next((bytes(part.data) for part in file.segments if part.data.startswith(_MAGIC)), b"")
    if len(image) < _HEAD.size:
        raise source.refusal("it holds no codebook from `beamrig export`; check that it is the right file")
    _, version, size, beams, described, *_ = _HEAD.unpack_from(image)
    check_format({"format": version}, FORMAT, str(source.path))
    length = 2 * size * beams
    rest = image[_HEAD.size :][: length + described]
    if len(rest) != length + described:
        raise checksum_error(source, "a part of its image is missing")
    words = np.frombuffer(rest[:length], "<u2")
    header, checksum = verify_metadata(source, rest[length:].decode("ascii", "replace"), numbers(words))
    if header is None or image[: _HEAD.size] != _head(header, length, rest):
        raise checksum_error(source)
    return _codebook(source, header, checksum, words)


def write_mem(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    records, profile = _records(codebook), codebook.profile
    metadata, chains = with_checksum(codebook.header, numbers(records)), profile.rf.chains
    guide = [
        f"reg [15:0] codebook [0:{records.size - 1}], with {records.shape[1]} words a beam:",
        f"word {chains} * element + chain is (gain code << {profile.rf.phase_bits}) | phase code;",
        f"from word {profile.array.elements * chains} come I and Q of each chain's baseband weight, signed;",
        "the last word is the level trim in hundredths of a dB, signed.",
    ]
    parts = [metadata.comment("//", guide)]
    for beam, (level, sector, words) in enumerate(zip(codebook.level, codebook.sector, records, strict=True)):
        lines = words.astype(">u2").tobytes().hex("\n", 2).upper()
        parts.append(f"// beam {beam}: level {level}, sector {sector}\n{lines}\n")
    return EncodedFile("".join(parts).encode(), metadata.checksum)


def read_mem(source: ExportSource) -> CodebookFile:
    text, image = read_text(source.path), bytearray()
    for found in _MEM_PARTS.finditer(text):
        word = (found["word"] or "").replace("_", "").lower()
        if found["run"]:
            image += bytes.fromhex(found["run"])
        elif re.fullmatch(r"[0-9a-f]{1,4}", word):
            image += bytes.fromhex(word.zfill(4))
        elif word and not (re.fullmatch(r"@[0-9a-f]{1,16}", word) and 2 * int(word[1:], 16) == len(image)):
            line = text.count("\n", 0, found.start()) + 1
            raise source.refusal(
                f"{found[0][:20]!r} is not the next 16-bit word in hex; export it again", line
            )
    words = np.frombuffer(image, ">u2").astype(np.uint16)
    header, checksum = verify_metadata(source, find_metadata(text), numbers(words))
    return _codebook(source, header, checksum, words)
