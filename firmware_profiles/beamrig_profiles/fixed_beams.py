"""A board that only selects one of N beams, whose weights may be unknown.

Such a board is modelled as a switch between N ports, each of which is one beam. A port counts as an element with a
gain that is on or off, and beam n is the code that has only port n on. The board's table holds those N codes from the
start. Channels, recordings and the wire then need no second kind of beam.
"""

from collections.abc import Mapping
from typing import Any

from beamrig_profiles import limits

_OF_SHIFTERS = ("connection", "chain_of_element", "phase_states", "gain_step_db", "iq_bits")


def as_ports(keys: Any) -> Any:
    """A profile's keys with those of the switch filled in. Its own `[array]`, if any, becomes `behind_beams`."""
    rf = keys.get("rf") if isinstance(keys, Mapping) else None
    beams = rf.get("fixed_beams") if isinstance(rf, Mapping) else None
    if rf is None or beams is None or "behind_beams" in keys:
        return keys
    if rf.get("chains", 1) != 1:
        raise ValueError("rf.chains must be 1 with rf.fixed_beams, since one beam acts at a time; remove it")
    valid = isinstance(beams, int) and 1 <= beams <= limits.ELEMENTS  # if not, the field's own check names it
    ports = beams if valid else 1
    switch = {key: value for key, value in rf.items() if key not in _OF_SHIFTERS}
    switch |= {"phase_bits": 1, "gain_bits": 1, "table_depth": ports}
    return {**keys, "array": {"elements": ports}, "rf": switch, "behind_beams": keys.get("array")}
