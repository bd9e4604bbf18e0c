"""What a training strategy is: two generators that share nothing but the setup, and what it declares of itself.

The BS half yields `Transmit`, and `Expect`, for which it is sent bits. The MS half yields `Listen`, for
which it is sent samples, and `Feedback`. Each returns its own `Estimate`. Plans, recordings, exports and reports
know a strategy only by its declarations, so a user's own can do all that a shipped one does.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.experiment import EndName
from beamrig.experiment.training import Training
from beamrig.numerics.random_streams import RandomStream
from beamrig.numerics.tails import tail_exponent
from beamrig.protocol.requests import Bits, Expect, Feedback, Listen, Transmit
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.band import Band
from beamrig_profiles.exports import CodebookFile
from beamrig_profiles.exports.codebook_file import Kind
from beamrig_profiles.patterns.beam_tables import MeasuredBeams

CodebookFiles = tuple[CodebookFile | None, CodebookFile | None]
BeamTables = tuple[MeasuredBeams | None, MeasuredBeams | None]
LinkEvent = Literal["blocked", "recovered", "lost"]


@dataclass(frozen=True)
class Setup:
    """What both ends know beforehand.

    Parameters
    ----------
    bs, ms
        Both arrays, with their calibrations.
    training
        The experiment's `[training]` keys, with the strategy's defaults filled in.
    key
        Their shared seed, from which the channel's cannot be had.
    mean_gain
        γ̄, a path's long-term mean power gain.
    codebooks
        The files of `bs.codebook` and `ms.codebook`, for a strategy whose `Needs` ask for them.
    beam_patterns
        The tables of `bs.beam_patterns` and `ms.beam_patterns`, likewise.
    band
        The pilot subcarriers. There is only one, unless the strategy's `Needs` say `wideband`.

    Examples
    --------
    >>> def bs_half(setup):
    ...     rows = setup.draws("order").integers(setup.bs.elements, setup.training.slots)
    """

    bs: AntennaArray
    ms: AntennaArray
    training: Training
    key: int = 0
    mean_gain: float = 1.0
    codebooks: CodebookFiles = (None, None)
    beam_patterns: BeamTables = (None, None)
    band: Band = field(default_factory=Band)

    def draws(self, *labels: int | str) -> RandomStream:
        """Random numbers that both ends get alike for the same labels."""
        return RandomStream(self.key, *labels)

    def array(self, end: EndName) -> AntennaArray:
        return self.bs if end == "bs" else self.ms


class Evidence(NamedTuple):
    """The test behind `Estimate.detected`, which the link repeats against the noise that it measures.

    Parameters
    ----------
    snr
        The power that was collected from the signal, in the samples' unit, in which the noise should be 1.
    threshold
        The `snr` that noise of power 1 reaches only rarely, such as log(beam pairs / false-alarm rate).
    pooled
        For a fit without phase, how many samples it has. It takes any excess of their power for signal, and
        the link takes out what stronger noise would add that way.
    summed
        How many independent outputs' powers were added up to `snr`, such as a beam's on every subcarrier.
        `threshold` is still that for one output: it stands for a chance of exp(−threshold).

    Examples
    --------
    >>> Evidence(snr=40.0, threshold=13.4).passed
    True
    """

    snr: float
    threshold: float
    pooled: int = 0
    summed: int = 1

    @property
    def passed(self) -> bool:
        return bool(tail_exponent(self.snr, self.summed) > self.threshold)


@dataclass(frozen=True)
class Estimate:
    """What one end believes when the training is over.

    Parameters
    ----------
    paths
        That end's precoder or combiner is designed from these.
    detected
        False when even the strongest path cannot be told from noise.
    warnings
        For the user. Only the MS's are shown.
    beam
        A bank of one beam, to load as it is in place of a design from `paths`.
    bs_beam, powers
        From an MS half that has chosen among beams, for a tracker to start from: the number of the BS's, and the
        powers of all the outputs that it read.
    evidence
        What `detected` rests on. Without it, the link looks for a signal in the training's samples by itself.
    event
        From a tracker's MS half: in this frame the strongest path was "blocked", the link was "lost", or either
        has "recovered".

    Examples
    --------
    >>> import numpy as np
    >>> Estimate(Paths(np.zeros(1), np.zeros(1), np.ones(1, complex))).detected
    True
    """

    paths: Paths
    detected: bool = True
    warnings: tuple[str, ...] = ()
    _: KW_ONLY
    beam: Beams | None = None
    bs_beam: int | None = None
    powers: Real | None = None
    evidence: Evidence | None = None
    event: LinkEvent | None = None


class Round(NamedTuple):
    """At most so many slots, on so many different beams at each end, and then so many feedback bits.

    feedback_bits is None where the MS yields no Feedback.

    Examples
    --------
    >>> Round(slots=4, bs_beams=2, ms_beams=2, feedback_bits=1).slots
    4
    """

    slots: int
    bs_beams: int
    ms_beams: int
    feedback_bits: int | None


class Outline(NamedTuple):
    """The most that a training takes, over all data, without retaken slots. `beamrig timing` checks this.

    Parameters
    ----------
    bs_bank, ms_bank
        The size of the one bank that the end draws on; None if each round makes new beams.

    Examples
    --------
    >>> Outline((Round(64, 8, 8, None),), report_bits=19, bs_bank=8, ms_bank=8).report_bits
    19
    """

    rounds: tuple[Round, ...]
    report_bits: int
    bs_bank: int | None
    ms_bank: int | None


class Needs(NamedTuple):
    """What a strategy asks of the experiment and of the boards.

    Parameters
    ----------
    streams
        The most streams that its estimate can carry; None for any number.
    codebook_files
        It takes its beams from `bs.codebook` and `ms.codebook`, which it then finds in `Setup.codebooks`, and ends
        on one of them. Only such a strategy can train a board with fixed beams.
    steady_level
        It compares samples from different rounds, so they need one scale. If not, the samples from a BS whose
        level cannot be set are scaled only within each round, which keeps their noise down.
    without_phase
        The `[training]` keys that must change, besides `coherent`, on boards that share no carrier phase.
    beam_patterns
        It learns from `bs.beam_patterns` and `ms.beam_patterns`, which it then finds in `Setup.beam_patterns`.
    wideband
        It takes samples [slot, subcarrier, chain] when `Setup.band` has several subcarriers. Without this,
        such an experiment is refused.

    Examples
    --------
    >>> Needs(streams=1, without_phase=lambda training: {"paths": 1}).streams
    1
    """

    streams: int | None = None
    codebook_files: bool = False
    steady_level: bool = True
    without_phase: Callable[[Training], Mapping[str, int]] | None = None
    beam_patterns: bool = False
    wideband: bool = False


class Codebook(NamedTuple):
    """One end's fixed beams, for `beamrig export`. They are designed only once they are known to fit.

    Parameters
    ----------
    size
        How many beams `design` gives.
    title, smaller
        For a refusal: what the beams are called, and the settings that would give at most so many.
    kind, made_from
        For the file's header. Left out, `made_from` names the experiment's seed.
    levels, tree
        Of a hierarchical codebook: the beams in each level, and its resolution, branching and paths.
    angles_deg, elevations_deg
        Of steered beams: each one's azimuth and, if they are not all 0, its elevation.

    Examples
    --------
    >>> from beamrig_profiles import encode_beams
    >>> def codebook(setup, end):
    ...     array = setup.array(end)
    ...     weights = array.steering(array.grid(8)).conj().T[..., None].repeat(array.chains, axis=2)
    ...     return Codebook(8, lambda: encode_beams(array.profile, weights))
    """

    size: int
    design: Callable[[], Beams]
    title: str = "the strategy's codebook"
    smaller: Callable[[int], str] = lambda most: f"give it {most} beams or fewer"
    kind: Kind = "foreign"
    made_from: str | None = None
    levels: tuple[int, ...] | None = None
    tree: tuple[int, int, int] | None = None
    angles_deg: tuple[float, ...] | None = None
    elevations_deg: tuple[float, ...] | None = None
    warnings: tuple[str, ...] = ()


class SectorSearch(NamedTuple):
    """A search down a tree of sectors, as the BS took it by the bits that reached it.

    Parameters
    ----------
    stages
        For each `Decision`, the sectors that the BS really sent, and the one that it took for the winner.
    bounds
        For an end, a level from 1 and a sector, its least and most [axis, 2] in the array's coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> def halves(end, level, sector):
    ...     return (sector + np.array([[0, 1]])) * 2 / 2**level - 1
    >>> SectorSearch([([0, 1], 1), ([2, 3], 2)], halves).bounds("bs", 2, 2).tolist()
    [[0.0, 0.5]]
    """

    stages: list[tuple[list[int], int]]
    bounds: Callable[[EndName, int, int], Real]


class Display(NamedTuple):
    """What a strategy has to show in a report, beyond its slots, beams and paths.

    Parameters
    ----------
    outputs
        How the MS reads an RF matrix: a mask [chain] for each beam that baseband weights form behind it, or None
        if every chain is a beam of its own. Left out, there is one beam, or with `training.receive =
        "parallel"` one for each chain.
    search
        Its way down a tree of sectors, from the bits that reached the BS after each `Decision`.

    Examples
    --------
    >>> every_chain = Display(outputs=lambda setup: None)
    """

    outputs: Callable[[Setup], list[Real] | None] | None = None
    search: Callable[[Setup, Sequence[Bits]], SectorSearch] | None = None


BsHalf = Generator[Transmit | Expect, Any, Estimate]
MsHalf = Generator[Listen | Feedback, Any, Estimate]
Refit = Callable[[Setup, Complex, Beams, Ints, Complex], Estimate]


@dataclass(frozen=True)
class Strategy:
    """A way to train a link. Only the two halves are needed.

    Parameters
    ----------
    bs, ms
        The two halves.
    outline
        Its worst case. It must be quick, and raises InputError for settings that cannot be carried out.
    needs
        What it asks of the experiment and the boards.
    defaults
        Values for the `[training]` keys that the experiment leaves unset.
    codebook
        An end's beams, for `beamrig export`.
    display
        What `beamrig report` shows of it.
    refit
        `refit(setup, sent, beams, rows, samples)` estimates from any slots: slot i sent `sent[i]` [BS element],
        with its amplitude, and gave `samples[i]` [chain] through `beams[rows[i]]`. With it, a recording still
        replays once the strategy has come to choose other beams.

    Examples
    --------
    >>> import beamrig
    >>> import numpy as np
    >>> from beamrig_profiles import encode_beams
    >>> def broadside(end):
    ...     return encode_beams(end.profile, np.ones((1, end.elements, end.chains)))
    >>> def bs_half(setup):
    ...     yield Transmit(broadside(setup.bs), rows=[0], power_db=0.0)
    ...     return Estimate(Paths.from_angles(0, 0))
    >>> def ms_half(setup):
    ...     yield Listen(broadside(setup.ms), rows=[0])
    ...     return Estimate(Paths.from_angles(0, 0))
    >>> beamrig.run(beamrig.load_experiment(None, {"training.strategy": Strategy(bs_half, ms_half)})).slots
    1
    """

    bs: Callable[[Setup], BsHalf]
    ms: Callable[[Setup], MsHalf]
    outline: Callable[[Setup], Outline] | None = None
    _: KW_ONLY
    needs: Needs = field(default_factory=Needs)
    defaults: Callable[[Setup], Mapping[str, Any]] | None = None
    codebook: Callable[[Setup, EndName], Codebook] | None = None
    display: Display = field(default_factory=Display)
    refit: Refit | None = None
