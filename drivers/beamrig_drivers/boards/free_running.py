"""A free-running transmitter, such as an HB100 or a signal generator with a horn. Nothing can be said to it."""

from beamrig_profiles.arrays import Codes
from beamrig_profiles.errors import InputError
from beamrig_profiles.schema import Direction, Profile


class FreeRunningSource:
    label = "the free-running source"

    def open(self, profile: Profile, direction: Direction) -> str:
        if direction != "tx":
            raise InputError("source: only transmits; give it as --bs")
        if profile.array.elements != 1:
            raise InputError(
                f"bs.profile is {profile.name}, with {profile.array.elements} elements, but source: is one "
                'fixed antenna; set bs.profile = "hb100" or "horn"'
            )
        return "a free-running source"

    def close(self) -> None:
        """It stays on until its power is pulled."""

    def set_rf(self, on: bool) -> None:
        pass

    def write(self, phase: Codes, gain: Codes) -> None:
        pass

    def store(self, entry: int, phase: Codes, gain: Codes) -> None:
        pass

    def recall(self, entry: int, phase: Codes, gain: Codes) -> None:
        pass

    def check(self) -> None:
        """Only the receiver can tell whether it is on."""

    def describe(self) -> dict[str, str]:
        return {"device": "a free-running source, which transmits (--bs) and cannot be asked anything"}
