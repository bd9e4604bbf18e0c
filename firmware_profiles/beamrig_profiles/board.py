"""The part of a profile that only a vendor's driver or exporter reads."""

from typing import Annotated, Literal

from pydantic import Field

from beamrig_profiles import limits
from beamrig_profiles.io.settings import Section

Index = Annotated[int, Field(ge=0, lt=limits.ELEMENTS)]


class Board(Section):
    """Wiring and register conventions of a vendor's board, with a key wherever its sources disagree."""

    chip: Literal["adar1000", "eder", "tmytek"] | None = None
    """Whose registers the board has: `adar1000`, `eder` or `tmytek`. A vendor's driver needs it."""
    chip_of_element: tuple[Index, ...] | None = None
    """The wiring: each element's chip, from 0. If unset, the elements fill the chips in order, four to each."""
    channel_of_element: tuple[Index, ...] | None = None
    """Each element's channel on its chip, from 0. TMYTEK's own channel number is 4 · chip + channel + 1."""
    chips_per_select: int = Field(4, ge=1, le=4)
    """ADAR1000: how many chips share a select line, at addresses from 0."""
    attenuator_out: Literal[0, 1] = 1
    """ADAR1000: the value of the gain byte's top bit that takes the attenuator out. An older Linux driver has 0."""
    upper_field: Literal["i", "q"] = "i"
    """Eder: whether `i` or `q` is in a word's upper field. `q` mirrors every beam, so it is the same choice as
    `element_order`, and the two together cancel."""
    element_order: Literal["rising", "falling"] = "rising"
    """Eder: whether element 0 has the first word of a beam's row (`rising`) or the last (`falling`). The wrong
    one mirrors every beam."""
    revision: Literal["A", "B"] = "B"
    """Eder: `A` or `B`. How revision A packs a word is not known here, so it can only take an exported beambook."""
    full_gain_db: float | None = Field(None, ge=-100, le=100)
    """TMYTEK: a channel's gain at the top gain code, the top of `getDR`. If unset, a beam table's gains are
    written from 0 dB down."""
    gain_spread_db: float = Field(2, ge=0, le=100)
    """TMYTEK: how far the gains on one chip may differ. It is `getELEDR`, 2 to 3.5 dB in the vendor's examples."""
    phase_sign: Literal[1, -1] = 1
    """TMYTEK: 1 if its degrees advance the phase, and −1 if they delay it."""
    beam_ids: int = Field(64, ge=1, le=limits.TABLE_DEPTH)
    """TMYTEK: how many beams its table holds."""

    @property
    def wiring(self) -> dict[str, object]:
        """The keys that decide what a code does to an element, and so what a calibration means."""
        others = {"chips_per_select", "full_gain_db", "gain_spread_db", "beam_ids"}
        return self.model_dump(exclude_defaults=True, exclude=others)
