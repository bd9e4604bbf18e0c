"""Ends with one antenna and nothing to steer. Nothing can be said to them."""

from beamrig_drivers.boards.steered import Beamformer
from beamrig_drivers.frontend import FREE_RUNNING
from beamrig_profiles.arrays import Codes
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Direction, Profile


class FreeRunningSource(Beamformer):
    """An HB100, or a signal generator with a horn. It stays on until its power is pulled."""

    label, lacks = "the free-running source", FREE_RUNNING

    def open(self, profile: Profile, direction: Direction) -> str:
        if direction != "tx":
            raise InputError("source: only transmits; give it as --bs")
        if profile.array.elements != 1:
            raise InputError(
                f"bs.profile is {profile.name}, with {profile.array.elements} elements, but source: is one "
                'fixed antenna; set bs.profile = "hb100" or "horn"'
            )
        return "a free-running source"

    def write(self, phase: Codes, gain: Codes) -> None:
        """It has no shifter."""

    def describe(self) -> dict[str, str]:
        return {"device": "a free-running source, which transmits (--bs) and cannot be asked anything"}


class ReceivingAntenna(Beamformer):
    """A horn on an instrument's input."""

    label = "the MS's antenna"

    def open(self, profile: Profile, direction: Direction) -> str:
        if profile.array.elements != 1:
            raise InputError(
                f"ms.profile is {profile.name}, with {profile.array.elements} elements, and nothing steers them; "
                'give its board as --ms, or set ms.profile = "horn"'
            )
        return "one antenna"

    def write(self, phase: Codes, gain: Codes) -> None:
        """It has no shifter."""
