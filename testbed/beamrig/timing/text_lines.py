"""What a board that takes lines of text sends and receives, as its profile's `[commands]` have it."""

from collections.abc import Iterable
from typing import NamedTuple

from beamrig_profiles import Profile
from beamrig_profiles.commands import Commands

_READING = "-26.00 dBm"  # no profile says how long a reading is
_REPLY_END = "\r\n"


class Traffic(NamedTuple):
    """Bytes in both directions, and the replies that are waited for. An echo overlaps its line, and is free."""

    size: int = 0
    replies: int = 0


def detector_of(boards: tuple[Profile, Profile]) -> Commands | None:
    """The commands of the board whose own detector takes the readings: the MS's, or the BS's if a horn listens."""
    bs, ms = boards
    commands = bs.commands if ms.commands is None and ms.array.elements == 1 else ms.commands
    return commands if commands and commands.read_power else None


def beam_traffic(board: Profile) -> Traffic:
    """For one beam with the longest codes; nothing for a board without commands."""
    if (commands := board.commands) is None:
        return Traffic()
    count = board.array.elements
    phases, gains = ([2**bits - 1] * count for bits in (board.rf.phase_bits, board.rf.gain_bits))
    if commands.select_beam:
        gains = [0] * (count - 1) + [1]
    return _traffic(commands, commands.beam_lines(phases, gains), commands.ok)


def switch_traffic(board: Profile) -> Traffic:
    """For turning its RF on."""
    commands = board.commands
    return _traffic(commands, [commands.rf_on], commands.ok) if commands and commands.rf_on else Traffic()


def reading_traffic(commands: Commands) -> Traffic:
    return _traffic(commands, [commands.read_power or ""], _READING)


def _traffic(commands: Commands, lines: Iterable[str], reply: str | None) -> Traffic:
    sizes = [len(line + commands.newline + (reply + _REPLY_END if reply else "")) for line in lines]
    return Traffic(sum(sizes), len(sizes) * bool(reply))
