"""Which channel of which chip serves each element."""

import numpy as np

from beamrig_profiles.arrays import Codes, Ints
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Profile


def wiring(profile: Profile, channels: int) -> list[tuple[int, int]]:
    """(chip, channel) of each element, from 0, for chips of so many `channels`."""
    board, elements = profile.board, range(profile.array.elements)
    chips = board.chip_of_element or [element // channels for element in elements]
    ports = board.channel_of_element or [element % channels for element in elements]
    places = list(zip(chips, ports, strict=False))
    if {len(chips), len(ports), len(set(places))} != {len(elements)} or max(ports) >= channels:
        raise InputError(
            f"{profile.name}: board.chip_of_element and board.channel_of_element must give each of the "
            f"{len(elements)} elements a place of its own, with channels from 0 to {channels - 1}"
        )
    return places


def require_one_shifter(profile: Profile, what: str) -> None:
    """Refuses a board on which several chains reach one element."""
    if profile.rf.chains > 1 and profile.rf.connection == "full":
        raise InputError(
            f"{what} has one shifter for each element, but {profile.name} is a hybrid array with "
            f"{profile.rf.chains} on each; use a profile with one chain, or the format npz, c, hex or mem"
        )


def by_element(profile: Profile, codes: Codes) -> Ints:
    """[..., element, chain] as [..., element], on a board where one chain reaches each element."""
    return np.asarray(codes[..., profile.connected], dtype=np.int64)


def by_chain(profile: Profile, codes: Ints) -> Codes:
    """The inverse of `by_element`."""
    return np.asarray(codes[..., None] * profile.connected, dtype=np.uint16)
