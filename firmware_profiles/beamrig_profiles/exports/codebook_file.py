"""A codebook as it goes into a file or comes out of one: its codes, and what it says about itself."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from beamrig_profiles import limits
from beamrig_profiles.arrays import Codes, Complex, Ints, Real
from beamrig_profiles.codes import Beams, baseband_codes, beams_fault, element_weights, level_codes
from beamrig_profiles.errors import InputError
from beamrig_profiles.io.settings import Section
from beamrig_profiles.schema import Direction, Profile

FORMAT = 2
"""The newest. A line array's codebook needs nothing of it, and is written as format 1."""
Kind = Literal["hierarchical", "sweep", "compressive", "weights", "foreign"]
Count = Annotated[int, Field(ge=1, le=limits.SLOTS)]
Pairs = tuple[tuple[float, float], ...]


class CodebookHeader(Section):
    """What a codebook was made from. A file that does not say is "foreign".

    Attributes
    ----------
    levels, tree
        The beams in each level; and N, K and L_d of a hierarchical codebook.
    angles_deg, elevations_deg
        Where a sweep's beams point, or the centres of a hierarchical codebook's sectors.
    azimuth_limits_deg, elevation_limits_deg
        The directions that it was designed for, if not all that the array can tell apart.
    calibration
        The element errors that the beams undo.
    baseband
        Its codes, beam after beam, in a format that has no place for them.
    entries
        A foreign table's own numbers for its beams.
    """

    format: Literal[1, 2] = 1
    kind: Kind
    direction: Direction
    profile: Profile
    levels: tuple[Count, ...] = Field(min_length=1)
    tree: tuple[Count, Count, Count] | None = None
    angles_deg: tuple[float, ...] | None = None
    elevations_deg: tuple[float, ...] | None = None
    azimuth_limits_deg: tuple[float, float] | None = None
    elevation_limits_deg: tuple[float, float] | None = None
    calibration: Pairs | None = None
    baseband: Pairs | None = None
    entries: tuple[Annotated[int, Field(ge=0, le=limits.TABLE_DEPTH)], ...] | None = None
    made_from: str = ""
    notes: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        beams, profile = sum(self.levels), self.profile
        for name, values, count in (
            ("angles_deg", self.angles_deg, beams),
            ("elevations_deg", self.elevations_deg, beams),
            ("entries", self.entries, beams),
            ("calibration", self.calibration, profile.array.elements),
            ("baseband", self.baseband, beams * profile.rf.chains),
        ):
            if values is not None and len(values) != count:
                raise ValueError(f"{name} has {len(values)} values where {count} are due; export it again")
        return self


@dataclass(frozen=True, eq=False)
class CodebookFile:
    """A codebook file's `beams`, with the `level` [beam] and the `sector` [beam] of each.

    `checksum` is the one that reading verified.

    Examples
    --------
    >>> def bs_half(setup):
    ...     beams = setup.codebooks[0].beams
    """

    header: CodebookHeader
    beams: Beams
    checksum: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def profile(self) -> Profile:
        return self.header.profile

    @property
    def level(self) -> Ints:
        """[beam], from 1."""
        return np.repeat(np.arange(1, len(self.header.levels) + 1), self.header.levels)

    @property
    def sector(self) -> Ints:
        """[beam]: its place in its level, from 0."""
        if self.header.entries is not None:
            return np.array(self.header.entries)
        return np.concatenate([np.arange(size) for size in self.header.levels])

    def by_level(self, weights: Complex) -> list[Complex]:
        """[beam, element], split into the levels."""
        return np.split(weights, np.cumsum(self.header.levels)[:-1])

    @property
    def norms(self) -> Real:
        """[beam]: the norm of the element weights that the codes give, the same on every computer; 1 for none."""
        squares = element_weights(self.profile, self.beams).view(np.float64) ** 2
        return np.array([math.sqrt(math.fsum(row)) or 1.0 for row in squares.tolist()])

    @property
    def trims(self) -> Ints:
        """[beam]: what to add to the transmit level, in hundredths of a dB, so that all radiate alike."""
        return -level_codes(20 * np.log10(self.norms))


class ExportOptions(NamedTuple):
    """`prefix` starts the names in a C header. `address` is where an Intel HEX image starts."""

    prefix: str = "beamrig"
    address: int = 0


class EncodedFile(NamedTuple):
    content: bytes
    checksum: str
    warnings: tuple[str, ...] = ()


class ExportSource(NamedTuple):
    """A file to read; and, if they are known, the board that it is for and which of its tables to take."""

    path: Path
    profile: Profile | None = None
    direction: Direction | None = None

    def refusal(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def chosen_profile(self, header: CodebookHeader | None) -> Profile:
        """The profile by which to read registers: the one given, or else the file's own."""
        if self.profile is not None:
            return self.profile
        if header is None:
            raise self.refusal("it does not say which board it is for; name one with --profile")
        return header.profile

    def matching_profile(self, header: CodebookHeader | None) -> Profile:
        """The same for a file of codes, which mean nothing on a board with other states."""
        profile = self.chosen_profile(header)
        if header is not None and _code_layout(profile) != _code_layout(header.profile):
            raise self.refusal(
                f"its codes are for {_described(header.profile)}, and would mean something else on "
                f"{_described(profile)}; export it for that profile"
            )
        return profile

    def chosen_direction(self, present: set[Direction]) -> tuple[Direction, tuple[str, ...]]:
        """Which of the file's tables to take, with a warning if that may surprise."""
        wanted = self.direction or "tx"
        chosen = wanted if wanted in present else next(iter(present))
        if self.direction is None and len(present) > 1:
            return chosen, ("the file has tx and rx beams, and these are tx; --end ms takes the others",)
        return chosen, (f"the file has only {chosen} beams",) * (self.direction not in (None, chosen))

    def codebook(
        self,
        header: CodebookHeader | None,
        checksum: str | None,
        beams: Beams,
        entries: Ints | None = None,
        direction: Direction | None = None,
        warnings: tuple[str, ...] = (),
    ) -> CodebookFile:
        """What was read, checked against the board."""
        profile = self.chosen_profile(header)
        if not 0 < len(beams) <= limits.SLOTS:
            raise self.refusal(f"it holds {len(beams):,} beams; give a file with 1 to {limits.SLOTS:,}")
        if fault := beams_fault(profile, beams):
            raise self.refusal(f"{profile.name} cannot load it: {fault}; check the profile")
        if header is None:
            side = direction or self.direction or profile.directions[0]
            own = None if entries is None else tuple(entries.tolist())
            header = CodebookHeader(
                kind="foreign", direction=side, profile=profile, levels=(len(beams),), entries=own
            )
            return CodebookFile(header, beams, None, warnings)
        if sum(header.levels) != len(beams):
            raise self.refusal(
                f"it has {len(beams)} beams and speaks of {sum(header.levels)}; export it again"
            )
        same = profile.array.elements == header.profile.array.elements
        update = {"profile": profile, "baseband": None, "calibration": header.calibration if same else None}
        return CodebookFile(header.model_copy(update=update), beams, checksum, warnings)


def _code_layout(profile: Profile) -> tuple[object, ...]:
    rf = profile.rf.model_dump(exclude={"table_depth"})
    return profile.array.elements, rf, profile.baseband.weight_bits


def _described(profile: Profile) -> str:
    rf = profile.rf
    return (
        f"{profile.name} ({profile.array.elements} elements, {rf.chains} chains, {rf.phase_bits} phase bits, "
        f"{rf.gain_bits} gain bits)"
    )


def to_pairs(values: Complex) -> Pairs:
    return tuple(
        (round(value.real, 9) + 0.0, round(value.imag, 9) + 0.0) for value in values.ravel().tolist()
    )


def from_pairs(pairs: Pairs) -> Complex:
    return np.array([complex(*pair) for pair in pairs])


def _unit_baseband(profile: Profile, beams: int) -> Complex:
    return baseband_codes(np.ones((beams, profile.rf.chains), np.complex128), profile.baseband.weight_bits)


def header_with_baseband(codebook: CodebookFile) -> CodebookHeader:
    """For a format that holds only the shifters' states: baseband weights go into the description."""
    if np.array_equal(codebook.beams.baseband, _unit_baseband(codebook.profile, len(codebook.beams))):
        return codebook.header
    return codebook.header.model_copy(update={"baseband": to_pairs(codebook.beams.baseband)})


def beams_with_baseband(profile: Profile, header: CodebookHeader | None, phase: Codes, gain: Codes) -> Beams:
    """The inverse: the description's baseband weights, or else equal ones."""
    baseband = _unit_baseband(profile, len(phase))
    if header is not None and header.baseband is not None and len(header.baseband) == baseband.size:
        baseband = from_pairs(header.baseband).reshape(baseband.shape)
    return Beams(phase, gain, baseband)
