"""The [band] table: the pilot subcarriers of a wideband link."""

from pydantic import Field

from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.band import Band
from beamrig_profiles.io.settings import Section


class BandKeys(Section):
    """With one subcarrier the link is narrowband."""

    subcarriers: int = Field(1, ge=1, le=limits.SUBCARRIERS)
    """K pilot tones, at offsets (k − K//2)·B/K from the carrier; at most 1,024. They tell delays apart up to K/B."""
    width_hz: float | None = Field(None, ge=1, le=1e15)
    """B, the width of the band in Hz. If unset, the `bandwidth_hz` of the narrower profile."""

    def on(self, board: Profile) -> Band:
        """The band of one board, whose link is not known."""
        return Band(self.subcarriers, self.width_hz or board.bandwidth_hz, board.carrier_hz)

    def between(self, bs: Profile, ms: Profile) -> Band:
        """The band of a link between these boards. One that they cannot have is refused."""
        band = Band(self.subcarriers, self.width_hz or min(bs.bandwidth_hz, ms.bandwidth_hz), bs.carrier_hz)
        if not band.wide:
            return band
        if band.width_hz > (carrier_hz := min(bs.carrier_hz, ms.carrier_hz)):
            raise InputError(
                f"band.width_hz = {band.width_hz:g} is wider than the carrier of {carrier_hz:g} Hz is high; "
                "give the width in Hz, such as 400e6"
            )
        for what, each, most in _sizes(bs, ms):
            if each * band.subcarriers > most:
                raise InputError(
                    f"band.subcarriers = {band.subcarriers} between {bs.name} and {ms.name} makes "
                    f"{each * band.subcarriers:,} {what}, past the limit of {most:,}; "
                    f"use at most {most_subcarriers(bs, ms)}"
                )
        return band

    def refuse_wide(self, what: str, remedy: str = "") -> None:
        """For a strategy or a job that works on one tone."""
        if self.subcarriers > 1:
            raise InputError(
                f"band.subcarriers = {self.subcarriers}: {what} is narrowband; set band.subcarriers = 1{remedy}"
            )


def most_subcarriers(bs: Profile, ms: Profile) -> int:
    """The limit on K between these boards."""
    return min(limits.SUBCARRIERS, *(most // each for _, each, most in _sizes(bs, ms)))


def _sizes(bs: Profile, ms: Profile) -> list[tuple[str, int, int]]:
    """What grows with K: its name, how many each subcarrier has, and their limit."""
    return [
        ("channel coefficients", bs.array.elements * ms.array.elements, limits.BAND_COEFFICIENTS),
        ("words a slot", ms.rf.chains * ms.baseband.words_per_slot, limits.BAND_WORDS),
    ]
