"""The part of a profile that only a vendor's driver or exporter reads."""

from typing import Annotated, Literal

from pydantic import Field

from beamrig_profiles import limits
from beamrig_profiles.io.settings import Section

Index = Annotated[int, Field(ge=0, lt=limits.ELEMENTS)]


class Board(Section):
    """Wiring and register conventions of a vendor's board, with a key wherever its sources disagree.

    chip: whose registers the board has.
    chip_of_element, channel_of_element: the wiring, from 0. By default elements fill the chips in order.
    chips_per_select: how many ADAR1000s share a select line, at addresses from 0.
    attenuator_out: the value of an ADAR1000 gain byte's top bit that takes the step attenuator out.
        Its gain law is `rf.gain_bits` and `rf.gain_step_db`.
    element_order: whether an Eder's element 0 has the first word of a beam's row, or the last. The wrong
        one mirrors every beam.
    upper_field: which of I and Q is in the upper field of an Eder's word. "q" mirrors every beam too, so
        it is the same choice as `element_order`, and the two together cancel.
    revision: the Eder's, which decides how a word is packed.
    full_gain_db: a TMYTEK channel's gain at the top gain code, since its beam table holds absolute gains.
    gain_spread_db: how far the gains of a TMYTEK's four channels on one chip may differ.
    phase_sign: 1 if a TMYTEK's degrees advance the phase, and −1 if they delay it.
    beam_ids: how many beams a TMYTEK's table has.
    """

    chip: Literal["adar1000", "eder", "tmytek"] | None = None
    chip_of_element: tuple[Index, ...] | None = None
    channel_of_element: tuple[Index, ...] | None = None
    chips_per_select: int = Field(4, ge=1, le=4)
    attenuator_out: Literal[0, 1] = 1
    upper_field: Literal["i", "q"] = "i"
    element_order: Literal["rising", "falling"] = "rising"
    revision: Literal["A", "B"] = "B"
    full_gain_db: float | None = Field(None, ge=-100, le=100)
    gain_spread_db: float = Field(2, ge=0, le=100)
    phase_sign: Literal[1, -1] = 1
    beam_ids: int = Field(64, ge=1, le=limits.TABLE_DEPTH)

    @property
    def wiring(self) -> dict[str, object]:
        """The keys that decide what a code does to an element, and so what a calibration means."""
        others = {"chips_per_select", "full_gain_db", "gain_spread_db", "beam_ids"}
        return self.model_dump(exclude_defaults=True, exclude=others)
