"""An ADAR1000 as Linux's IIO driver shows it, with that driver's habits, on top of the chip's registers."""

import re
from functools import partial

from beamrig_drivers.emulators.chips import Adar1000
from beamrig_drivers.emulators.iiod import Attribute, Attributes, Channel, Device
from beamrig_profiles.registers.adar1000 import PHASE_IQ

_STEP = 2_812_500  # millionths of a degree
_FIELDS = {  # an attribute's register, and its bits there
    "rx_vga_enable": (0x2E, 0x01),
    "rx_vm_enable": (0x2E, 0x02),
    "rx_lna_enable": (0x2E, 0x04),
    "tx_vga_enable": (0x2F, 0x01),
    "tx_vm_enable": (0x2F, 0x02),
    "tx_drv_enable": (0x2F, 0x04),
    "tr_spi": (0x31, 0x02),
    "tr_source": (0x31, 0x04),
    "rx_en": (0x31, 0x20),
    "tx_en": (0x31, 0x40),
    "bias_current_rx_lna": (0x34, 0xFF),
    "bias_current_rx": (0x35, 0xFF),
    "bias_current_tx": (0x36, 0xFF),
    "bias_current_tx_drv": (0x37, 0xFF),
    "sequencer_enable": (0x38, 0x0C),
}
_INERT = (  # those that change nothing here
    "pol sw_drv_en_pol sw_drv_en_tr sw_drv_tr_state sw_drv_tr_mode_sel lna_bias_out_enable lna_bias_on "
    "lna_bias_off bias_enable bias_ctrl common_mem_enable"
)


def stored_number(first: object = 0, low: float = 0, high: float = 255, unit: str = "") -> Attribute:
    """A number that is checked and remembered."""
    values = [first]

    def write(text: str) -> None:
        if not low <= float(text) <= high:
            raise ValueError(text)
        values[0] = text

    return Attribute(lambda: f"{values[0]}{unit}", write)


def phase_entry(whole: int, millionths: int) -> tuple[int, int]:
    """The table entry that is programmed, and the one that reads back.

    Only the whole degrees are wrapped, so a negative angle's fraction counts upwards. Past the last entry,
    that one is programmed, yet 0 reads back.
    """
    angle = whole % 360 * 1_000_000 + millionths
    if angle > 127 * _STEP:
        return 127, 0
    entry = (angle + _STEP // 2) // _STEP
    return entry, entry


def _degrees(text: str) -> tuple[int, str]:
    found = re.fullmatch(r"([-+]?[0-9]+)(?:\.([0-9]*))?", text.strip())
    if not found:
        raise ValueError(text)
    return int(found[1]), found[2] or "0"


def _field(chip: Adar1000, register: int, mask: int, inverted: bool = False) -> Attribute:
    """One or two bits hold a switch; more hold a number."""
    switch = mask.bit_count() <= 2

    def read() -> int:
        value = chip.memory[register] & mask
        return int(bool(value) != inverted) if switch else value

    def write(text: str) -> None:
        value = int(text)
        if not 0 <= value <= (1 if switch else mask):
            raise ValueError(text)
        bits = mask * (bool(value) != inverted) if switch else value
        chip.write(register, bytes([chip.memory[register] & ~mask | bits]))

    return Attribute(read, write)


def _fetch(chip: Adar1000, register: int) -> Attribute:
    def write(text: str) -> None:
        if not 0 <= int(text) <= 120:
            raise ValueError(text)
        chip.write(register, bytes([0x80 | int(text)]))
        chip.clock()

    return Attribute(lambda: chip.memory[register] & 0x7F, write)


def _channel(chip: Adar1000, transmit: int, number: int) -> Channel:
    gain, iq, cached = 0x10 + 12 * transmit + number, 0x14 + 12 * transmit + 2 * number, [0]

    def set_phase(text: str) -> None:
        whole, fraction = _degrees(text)
        entry, cached[0] = phase_entry(whole, int(fraction.ljust(6, "0")[:6]))
        for place, value in enumerate(PHASE_IQ[entry].tolist(), iq):
            chip.write(place, bytes([value]))

    def save(text: str) -> None:
        *numbers, angle = text.split(",")
        position, attenuator, code = map(int, numbers)
        if not (0 <= position <= 120 and attenuator in (0, 1) and 0 <= code <= 127):
            raise ValueError(text)
        whole, fraction = _degrees(angle)
        entry, _ = phase_entry(whole, int(fraction))  # millionths, however few digits there are
        start = 0x1000 + 0x800 * transmit + 16 * position + 4 * number
        chip.memory[start : start + 3] = bytes([attenuator << 7 | code, *PHASE_IQ[entry].tolist()])

    attributes = {
        "phase": Attribute(lambda: f"{cached[0] * _STEP / 1e6:.6f}", set_phase),  # not the chip's
        "hardwaregain": _field(chip, gain, 0x7F),
        "attenuation": _field(chip, gain, 0x80),
        "powerdown": _field(chip, 0x2E + transmit, 0x40 >> number, inverted=True),
        "beam_pos_save": Attribute(None, save),
        "beam_pos_load": _fetch(chip, 0x3D + 4 * transmit + number),
    }
    biases = {"pa_bias_on": stored_number(), "pa_bias_off": stored_number()} if transmit else {}
    return Channel(f"voltage{number}", bool(transmit), attributes | biases)


def _registers(chip: Adar1000) -> Attribute:
    """Write "ADDRESS VALUE" to set one, or "ADDRESS" and then read."""
    chosen = [0]

    def write(text: str) -> None:
        address, *value = (int(word, 0) for word in text.split())
        if not 0 <= address < 0x2000 or len(value) > 1:
            raise ValueError(text)
        chosen[0] = address
        chip.write(address, bytes(value))

    return Attribute(lambda: f"{chip.memory[chosen[0]]:#x}", write)


def adar1000_device(chip: Adar1000, number: int) -> Device:
    def strobe(value: int, text: str) -> None:
        chip.write(0x28, bytes([value]))

    attributes: Attributes = {name: _field(chip, *place) for name, place in _FIELDS.items()}
    attributes |= {name: stored_number() for name in _INERT.split()}
    attributes |= {
        "beam_mem_enable": _field(chip, 0x38, 0x40, inverted=True),
        "bias_mem_enable": _field(chip, 0x38, 0x20, inverted=True),
        "rx_load_spi": Attribute(None, partial(strobe, 1)),
        "tx_load_spi": Attribute(None, partial(strobe, 2)),
        "static_rx_beam_pos_load": _fetch(chip, 0x39),
        "static_tx_beam_pos_load": _fetch(chip, 0x3A),
        "gen_clk_cycles": Attribute(None, lambda text: chip.clock()),
        "reset": Attribute(None, lambda text: chip.reset()),
    }
    channels = [_channel(chip, transmit, channel) for transmit in (0, 1) for channel in range(4)]
    channels.append(Channel("temp0", False, {"raw": Attribute(lambda: 140)}))
    debug = {"direct_reg_access": _registers(chip)}
    return Device(f"adar1000_{number}", channels, attributes, debug, f"BEAM{number}")
