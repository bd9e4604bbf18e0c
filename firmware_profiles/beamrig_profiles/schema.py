"""The profile: all that the controller, the simulator and the exporters know about one board."""

import hashlib
import json
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamrig_profiles import limits
from beamrig_profiles.arrays import Mask, Real
from beamrig_profiles.board import Board
from beamrig_profiles.commands import Commands
from beamrig_profiles.fixed_beams import as_ports
from beamrig_profiles.geometry import Array
from beamrig_profiles.io.settings import Section

FORMAT = 1
Direction = Literal["tx", "rx"]
Nanoseconds = Annotated[int, Field(ge=0, le=4_000_000_000)]
Part = Annotated[float, Field(ge=-1e9, le=1e9)]


class Rf(Section):
    """The analog network: N_RF `chains`, and a shifter of N_Q `phase_bits` on every connection."""

    chains: int = Field(1, ge=1, le=limits.CHAINS)
    """N_RF, the number of RF chains."""
    connection: Literal["full", "subarrays"] = "full"
    """`full` if every chain reaches every element, or `subarrays` if each has elements of its own."""
    chain_of_element: tuple[int, ...] | None = None
    """For subarrays: each element's chain, from 0. If unset, the chains take equal runs of elements."""
    phase_bits: int = Field(ge=1, le=limits.PHASE_BITS)
    """N_Q, the bits of a phase shifter. Code c stands for exp(+2πj·c / 2^N_Q)."""
    phase_states: tuple[tuple[Part, Part], ...] | None = None
    """The measured `[I, Q]` of each phase code, where the shifters are not ideal."""
    gain_bits: int = Field(0, ge=0, le=8)
    """The bits of an element's gain control. The top code is full gain, and the others fall linearly in amplitude."""
    gain_step_db: float | None = Field(None, gt=0, le=40)
    """Makes the gain fall by this much for each code instead."""
    iq_bits: int | None = Field(None, ge=1, le=12)
    """For a vector modulator: each state moves to the nearest point of an I/Q grid of this many bits."""
    table_depth: int = Field(0, ge=0, le=limits.TABLE_DEPTH)
    """How many beams the board can store. A larger codebook is paged through the table; with 0, every beam is
    written when it is needed."""
    fixed_beams: int | None = Field(None, ge=2, le=limits.ELEMENTS)
    """For a board that can only select one of this many built-in beams. It needs no `[array]` and no `phase_bits`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.phase_bits + self.gain_bits > limits.STATE_BITS:
            raise ValueError(
                f"rf.phase_bits and rf.gain_bits come to more than {limits.STATE_BITS}; use fewer bits"
            )
        states = self.phase_states
        if states is not None and (len(states) != 2**self.phase_bits or not all(map(any, states))):
            raise ValueError(
                f"rf.phase_states must list {2**self.phase_bits} pairs [I, Q] for {self.phase_bits} phase "
                f"bits, none of them zero; it has {len(states)}"
            )
        return self


class Baseband(Section):
    """Converters and receive gain. At a gain of 0 dB, one antenna's noise is 1 LSB rms in a word."""

    weight_bits: int = Field(16, ge=4, le=16)
    """The bits of a digital weight, for each of I and Q."""
    adc_bits: int = Field(14, ge=2, le=16)
    """The bits of the ADC, for each of I and Q."""
    words_per_slot: int = Field(1, ge=1, le=limits.WORDS_PER_SLOT)
    """How many ADC words are averaged into a slot's sample; a power of two."""
    rx_gain_min_db: float = Field(-48, ge=-100, le=100)
    """The lowest receive gain. At 0 dB, one antenna's noise is one ADC step rms."""
    rx_gain_step_db: float = Field(3, ge=0.01, le=40)
    """The step from one receive gain to the next."""
    rx_gain_steps: int = Field(32, ge=1, le=256)
    """The number of receive gains."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.words_per_slot.bit_count() != 1:
            raise ValueError(f"baseband.words_per_slot = {self.words_per_slot} must be a power of two")
        if self.rx_gain_min_db + self.rx_gain_step_db * (self.rx_gain_steps - 1) > limits.LEVEL_DB:
            raise ValueError(f"baseband.rx_gain_steps takes the gain past {limits.LEVEL_DB} dB; use fewer")
        return self


class Timing(Section):
    """How long the board takes. A time that is left out is unknown, and simulated as zero."""

    assumed: bool = False
    """Marks these timings as guesses, which `beamrig timing` then points out."""
    bus_hz: int | None = Field(None, ge=1, le=100_000_000_000)
    """The clock of the bus over which beams are written."""
    bus_lanes: int = Field(1, ge=1, le=1024)
    """The bits that the bus carries in one clock."""
    beam_bits: int | None = Field(None, ge=0, le=1 << 24)
    """The bits on the bus to write one beam. If unset, the widths of its codes added up."""
    recall_bits: int = Field(0, ge=0, le=1 << 24)
    """The bits on the bus to recall a beam from the table."""
    recall_ns: Nanoseconds | None = None
    """The fixed time that a recall takes on top of those."""
    settle_ns: Nanoseconds | None = None
    """The time until a new beam has settled."""
    capture_ns: Nanoseconds | None = None
    """The time of one slot's capture."""
    processing_ns: Nanoseconds | None = None
    """The time to decide, after a stage of slots."""
    turnaround_ns: Nanoseconds | None = None
    """The time to turn from receiving to sending, or back."""
    feedback_bit_ns: Nanoseconds | None = None
    """The time of one bit of feedback."""


class Profile(Section):
    """One board: its array, RF network, converters and timings. The manual's page on profiles lists the keys.

    Examples
    --------
    >>> board = Profile(name="mine", array={"rows": 4, "columns": 4}, rf={"phase_bits": 6})
    >>> board.array.elements, board.rf.chains
    (16, 1)
    """

    format: Literal[1] = 1
    """The version of the file's format."""
    name: str = Field(min_length=1, max_length=64)
    """What messages and reports call the board. If unset, the file's name."""
    description: str = ""
    """A line about the board, for `beamrig profiles`."""
    carrier_hz: float = Field(28e9, ge=1e6, le=1e15)
    """The carrier frequency."""
    bandwidth_hz: float = Field(100e6, ge=1, le=1e15)
    """The signal's bandwidth, which sets the noise in a link budget."""
    directions: tuple[Direction, ...] = Field(("tx", "rx"), min_length=1)
    """Whether the board can transmit (and so be the BS), receive (the MS), or both."""
    free_running: bool = False
    """Marks a source that takes no commands, such as `hb100`: one element that transmits all the time, at one
    level. It needs no `--bs`."""
    array: Array
    rf: Rf
    baseband: Baseband = Baseband()
    timing: Timing = Timing()
    board: Board = Board()
    commands: Commands | None = None
    behind_beams: Array | None = Field(None, repr=False)

    _as_ports = model_validator(mode="before")(as_ports)

    @model_validator(mode="after")
    def _check(self) -> Self:
        elements, chains, wiring = self.array.elements, self.rf.chains, self.rf.chain_of_element
        if self.free_running and (elements > 1 or self.directions != ("tx",)):
            raise ValueError(
                "free_running is for a source that takes no commands; give it array.elements = 1 and "
                'directions = ["tx"]'
            )
        if chains > elements:
            raise ValueError(f"rf.chains = {chains} is more than the {elements} elements; use fewer chains")
        if wiring is not None:
            if self.rf.connection != "subarrays":
                raise ValueError('rf.chain_of_element needs rf.connection = "subarrays"; add that')
            if len(wiring) != elements or set(wiring) != set(range(chains)):
                raise ValueError(
                    f"rf.chain_of_element must give each of the {elements} elements a chain from 0 to "
                    f"{chains - 1}, and use every chain"
                )
        elif self.rf.connection == "subarrays" and elements % chains:
            raise ValueError(
                f"rf.chains = {chains} does not divide {elements} elements into equal subarrays; "
                "choose a divisor, or give rf.chain_of_element"
            )
        return self

    @property
    def positions(self) -> Real:
        """[element]: y, in wavelengths, which is a line array's axis. `array.points` has x and z as well."""
        return self.array.points[:, 1].copy()

    @property
    def active_elements(self) -> int:
        """How many elements a beam uses: all, or one port of a board with fixed beams."""
        return 1 if self.rf.fixed_beams else self.array.elements

    @property
    def connected(self) -> Mask:
        """[element, chain]: which chain reaches which element."""
        elements, chains = self.array.elements, self.rf.chains
        if self.rf.connection == "full":
            return np.ones((elements, chains), dtype=np.bool_)
        chain = np.array(self.rf.chain_of_element or np.arange(elements) // (elements // chains))
        return np.asarray(chain[:, None] == np.arange(chains))

    @property
    def beam_bits(self) -> int:
        """Bits that cross the board's bus to write one beam."""
        if self.timing.beam_bits is not None:
            return self.timing.beam_bits
        rf = self.rf
        shifters = self.array.elements * (rf.chains if rf.connection == "full" else 1)
        return shifters * (rf.phase_bits + rf.gain_bits) + 2 * rf.chains * self.baseband.weight_bits

    @property
    def digest(self) -> bytes:
        """Eight bytes that stand for what codes and words mean on this board.

        Names, timings and element patterns are left out, so that correcting them needs no new firmware; so are
        keys at their defaults, so that a key added to the schema leaves existing digests as they are.
        """
        facts = self.model_dump(
            include={"carrier_hz", "array", "rf", "baseband"},
            exclude={"array": {key for key in Array.model_fields if key.startswith("element_")}},
            exclude_defaults=True,
        )
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).digest()[:8]
