"""The format `adar1000`: the SPI transfers that fill the chips' beam RAM, in hex, a line to each chip select."""

import re
from collections.abc import Iterator

import numpy as np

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
from beamrig_profiles.registers import adar1000 as chip
from beamrig_profiles.registers.adar1000 import Transfer
from beamrig_profiles.schema import Direction, Profile

_GUIDE = [
    "Send each line under one chip select, in SPI mode 0, the highest bit first.",
    "The first lines make addresses ascend, and turn SDO off. Beam n goes into position n.",
]


def write(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    profile, header = codebook.profile, header_with_baseband(codebook)
    settings = chip.encode_settings(profile, codebook.beams.phase, codebook.beams.gain)
    chips = sorted({number for number, _ in chip.bus_places(profile)})
    transfers = [Transfer(number, chip.CONFIG, bytes([chip.ASCEND])) for number in chips]
    for position, beam in enumerate(settings):
        transfers += chip.ram_writes(profile, header.direction, position, beam)
    guide = list(_GUIDE)
    if profile.timing.bus_hz is not None:
        guide.append(f"Keep the clock at or below {profile.timing.bus_hz / 1e6:g} MHz.")
    several = chips[-1] >= chip.CHIPS_PER_SELECT
    if several:
        guide.append('"select N" sends the lines after it on select line N.')
    lines, select = [], None if several else 0
    for transfer in transfers:
        if transfer.chip // chip.CHIPS_PER_SELECT != select:
            select = transfer.chip // chip.CHIPS_PER_SELECT
            lines.append(f"select {select}\n")
        lines.append(chip.encode_transfer(transfer).hex(" ").upper() + "\n")
    metadata = with_checksum(header, _content(transfers))
    digital = header.baseband is not None and profile.rf.chains > 1
    warning = (
        "the chips cannot hold the baseband weights, so apply them to the samples; the format npz lists them"
    )
    return EncodedFile(
        (metadata.comment("#", guide) + "".join(lines)).encode(), metadata.checksum, (warning,) * digital
    )


def _content(transfers: list[Transfer]) -> bytes:
    return numbers([n for t in transfers for n in (t.chip, t.address, t.read, len(t.data), *t.data)])


def _transfers(source: ExportSource, text: str) -> Iterator[tuple[int, Transfer]]:
    """Bytes may stand apart or together, with or without 0x."""
    select = 0
    for number, line in enumerate(text.split("\n"), 1):
        words = re.split(r"#|//", line, maxsplit=1)[0].lower().replace(",", " ").replace(";", " ").split()
        if found := re.fullmatch(r"select ([0-9]{1,3})", " ".join(words)):
            select = int(found[1])
        elif words:
            digits = [word.removeprefix("0x").zfill(2) for word in words]
            if not all(re.fullmatch(r"([0-9a-f]{2})+", word) for word in digits) or len("".join(digits)) < 2:
                raise source.refusal(
                    f"{line.strip()[:40]!r} is not bytes in hex; write such as 10 00 FF", number
                )
            raw = bytes.fromhex("".join(digits))
            if raw != chip.FETCH_CLOCKS:
                if len(raw) < 3:
                    raise source.refusal(
                        "a transfer needs two bytes of header and one of data; mend it", number
                    )
                yield number, chip.decode_transfer(raw, select)


def _addressed_as(profile: Profile, exported_for: Profile) -> Profile:
    """The profile, with its chips on the select lines that the file was written for."""
    board = profile.board.model_copy(update={"chips_per_select": exported_for.board.chips_per_select})
    return profile.model_copy(update={"board": board})


def _misaddressed(addressed: Profile, profile: Profile) -> tuple[str, ...]:
    """A warning if the board would not take the transfers. A shipped board is known by its name."""
    if profile.name == "cn0566":
        profile = load_profile("cn0566")
    if chip.bus_places(addressed) == chip.bus_places(_addressed_as(addressed, profile)):
        return ()
    return (
        f"it is written for {addressed.board.chips_per_select} chips to a select line, and {profile.name} has "
        f"{profile.board.chips_per_select}, so some elements would never be loaded; export it again",
    )


def read(source: ExportSource) -> CodebookFile:
    """Plays the writes into a beam RAM. Those to other registers are passed over."""
    text = read_table_text(source.path)
    transfers = list(_transfers(source, text))
    header, checksum = verify_metadata(
        source, find_metadata(text), _content([transfer for _, transfer in transfers])
    )
    profile = source.chosen_profile(header)
    chip.check_profile(profile)
    addressed = profile if header is None else _addressed_as(profile, header.profile)
    elements = {place: element for element, place in enumerate(chip.bus_places(addressed))}
    ram: dict[Direction, dict[int, dict[tuple[int, int], int]]] = {}
    ascending = True
    for line, transfer in transfers:
        if transfer.read:
            continue
        if transfer.address & ~chip.ALL_CHIPS == chip.CONFIG:
            ascending = transfer.data[0] & chip.ASCEND == chip.ASCEND
        for offset, value in enumerate(transfer.data if transfer.address & chip.RAM else b""):
            if offset and not ascending:
                raise source.refusal("a block is written while addresses descend; first send 00 00 24", line)
            if place := chip.ram_place(transfer.address + offset):
                direction, position, channel, byte = place
                if (transfer.chip, channel) not in elements:
                    cause = f"{profile.name} has no element on channel {channel} of {chip.chip_name(transfer.chip)}"
                    raise source.refusal(f"{cause}; check the profile", line)
                ram.setdefault(direction, {}).setdefault(position, {})[
                    elements[transfer.chip, channel], byte
                ] = value
    if not ram:
        raise source.refusal("it writes nothing to a beam RAM; check that it is the right file")
    direction, warnings = source.chosen_direction(set(ram))
    warnings += _misaddressed(addressed, profile)
    positions = sorted(ram[direction])
    try:
        stored = (ram[direction][position] for position in positions)
        settings = np.array(
            [[[beam[n, byte] for byte in range(3)] for n in range(len(elements))] for beam in stored]
        )
    except KeyError as missing:
        position = next(at for at in positions if len(ram[direction][at]) < 3 * len(elements))
        raise source.refusal(
            f"position {position} is not whole for element {missing.args[0][0]} of {profile.name}; check the "
            "profile, and that the file was not cut"
        ) from None
    phase, gain = chip.decode_settings(profile, settings)
    if not np.array_equal(chip.encode_settings(profile, phase, gain), settings):
        warnings += (f"some of its settings are not states of {profile.name}, and were taken as the nearest",)
    beams = beams_with_baseband(profile, header, phase, gain)
    return source.codebook(header, checksum, beams, np.array(positions), direction, warnings)
