"""Probes a few of a board's beams, each chosen from the readings so far, and picks the best of all.

`estimation.beam_posterior` makes the choices, from the end's table of `beam_patterns`. The MS makes them all: for a
probe of the BS's, it feeds back the beam's number. Where both ends have several beams, they are searched one after the
other, and the end that waits holds its best beam so far, or at first the one that its table shows to be most widely
heard. An end without a table is swept; if neither has one, this is `beam_sweep`.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, from_angles
from beamrig.antenna.paths import NO_PATHS, Paths
from beamrig.beamforming.patterns import peaks
from beamrig.estimation.beam_model import BeamModel, learn_beams
from beamrig.estimation.beam_posterior import BeamPosterior
from beamrig.estimation.detection import detection_threshold
from beamrig.experiment import EndName
from beamrig.protocol import feedback
from beamrig.protocol.requests import LOWEST_SNR_DB, Decision, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Estimate, Evidence, MsHalf, Outline, Round, Setup
from beamrig.strategies import beam_sweep, steered
from beamrig.strategies.selectable import selectable, selectable_count
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real
from beamrig_profiles.patterns.beam_tables import MeasuredBeams

_ENDS: tuple[EndName, EndName] = ("bs", "ms")
_PROBES_A_BIT = 2  # of a beam's number, if training.slots is not set
_POWER_DB = 30.0  # over the noise at one antenna, if training.snr_db is not set: sidelobes must be heard too
_HEARD = 4.0  # a weaker output, which noise passes one time in fifty, counts as not heard
_FLAT_PROBES, _FLAT = 4, 0.15  # so many readings within this fraction of the table's contrast are a floor


class _Stage(NamedTuple):
    """The search of one end's beams: so many probes, or a sweep of all if there is no `table`."""

    end: EndName
    beams: int
    probes: int
    table: MeasuredBeams | None


def _sizes(setup: Setup) -> dict[EndName, int]:
    ends = zip(_ENDS, setup.codebooks, strict=True)
    return {end: selectable_count(setup.array(end), file, setup.training.resolution) for end, file in ends}


def _tabled(setup: Setup) -> dict[EndName, MeasuredBeams]:
    return {end: table for end, table in zip(_ENDS, setup.beam_patterns, strict=True) if table}


def defaults(setup: Setup) -> dict[str, int]:
    keys = steered.defaults(setup)
    sizes = _sizes(replace(setup, training=setup.training.model_copy(update=keys)))
    probes = sum(min(_PROBES_A_BIT * feedback.width(sizes[end]), sizes[end]) for end in _tabled(setup))
    return keys | ({"slots": probes} if probes else {})


def _stages(setup: Setup) -> list[_Stage]:
    """Sweeps come first. The probes are shared by the bits of each end's beam number."""
    sizes, tables, left = _sizes(setup), _tabled(setup), setup.training.slots or 0
    stages = [_Stage(end, size, size, None) for end, size in sizes.items() if size > 1 and end not in tables]
    if left < len(tables):
        raise InputError(f"training.slots = {left} leaves an end without a probe; use at least {len(tables)}")
    bits = sum(feedback.width(sizes[end]) for end in tables)
    for later, (end, table) in zip(reversed(range(len(tables))), tables.items(), strict=True):
        share = round(left * feedback.width(sizes[end]) / bits)
        probes = min(max(share, 1), left - later, sizes[end])
        stages.append(_Stage(end, sizes[end], probes, table))
        left, bits = left - probes, bits - feedback.width(sizes[end])
    return stages


@lru_cache(maxsize=4)
def model_of(table: MeasuredBeams) -> BeamModel:
    return learn_beams(table.levels_db)


def _widest(setup: Setup, end: EndName) -> int:
    """The beam that is strongest where it is weak, in nine rows of ten."""
    table = _tabled(setup).get(end)
    return 0 if table is None else int(np.quantile(model_of(table).shape_db, 0.1, axis=0).round(3).argmax())


@lru_cache(maxsize=4)
def _first_probe(table: MeasuredBeams) -> int:
    """Both ends can work it out, so it costs no feedback."""
    return BeamPosterior(model_of(table)).next_probe()


def _power_db(setup: Setup) -> float:
    given = setup.training.snr_db
    return round(_POWER_DB - 10 * math.log10(setup.mean_gain), 2) if given is None else float(given)


def outline(setup: Setup) -> Outline:
    if not _tabled(setup):
        return beam_sweep.outline(setup)
    rounds = []
    for end, beams, probes, table in _stages(setup):
        slots, bits = 1 if table else beams, feedback.width(beams) * (end == "bs")
        sizes = (slots, 1) if end == "bs" else (1, slots)
        rounds += [Round(slots, *sizes, bits)] * (probes // slots)
    return Outline(tuple(rounds), 0, *_sizes(setup).values())


def bs_half(setup: Setup) -> BsHalf:
    if not _tabled(setup):
        return (yield from beam_sweep.bs_half(setup))
    bank, power_db, beam = selectable(setup, "bs"), _power_db(setup), _widest(setup, "bs")
    for end, beams, probes, table in _stages(setup):
        if end == "bs" and table:
            beam = _first_probe(table)
        for _ in range(probes if table else 1):
            swept = np.arange(beams) if end == "bs" else np.full(beams, beam)
            yield Transmit(bank, np.array([beam]) if table else swept, power_db)
            if end == "bs":
                beam = feedback.from_bits((yield Expect(feedback.width(beams)))) % beams
    return Estimate(NO_PATHS, beam=bank.take(slice(beam, beam + 1)))


class _Search:
    """The MS's side. `held` is each end's beam while the other's are tried, and in the end its best."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.bank = setup, selectable(setup, "ms")
        self.held = {end: _widest(setup, end) for end in _ENDS}
        self.posteriors: dict[EndName, BeamPosterior] = {}
        self.powers: list[float] = []

    def run(self, stage: _Stage) -> Generator[Listen | Feedback, Any, None]:
        end, beams, probes, table = stage
        if table is None:
            powers = yield from self._read(end, list(range(beams)))
            self.held[end] = int(powers.argmax())
            yield self._feedback(stage, list(range(beams)), powers.max(), self.held[end])
            return
        posterior = self.posteriors[end] = BeamPosterior(model_of(table))
        beam = _first_probe(table)
        for left in reversed(range(probes)):
            (power,) = yield from self._read(end, [beam])
            posterior.add(beam, 10 * math.log10(power) if power > _HEARD else math.nan)
            self.held[end], probed = posterior.best(), beam
            beam = posterior.next_probe() if left else self.held[end]
            yield self._feedback(stage, [probed], power, beam)

    def _read(self, end: EndName, beams: list[int]) -> Generator[Listen, Any, Real]:
        rows = np.array(beams) if end == "ms" else np.full(len(beams), self.held["ms"])
        samples = yield Listen(self.bank, rows)
        powers = np.abs((samples * self.setup.ms.shapes(self.bank).baseband[rows]).sum(axis=1)) ** 2
        self.powers += powers.tolist()
        return np.asarray(powers)

    def _feedback(self, stage: _Stage, probed: list[int], power: float, beam: int) -> Feedback:
        """The decision's winners are the best beams so far, and its SNR is the probe's own."""
        measured = [probed if end == stage.end else [self.held[end]] for end in _ENDS]
        snr_db = 10 * math.log10(power) if power else LOWEST_SNR_DB
        bits = feedback.to_bits(beam, feedback.width(stage.beams)) if stage.end == "bs" else ()
        winners = self.held["bs"], self.held["ms"]
        return Feedback(
            bits,
            decision=Decision(1, len(self.powers), measured[0], measured[1], *winners, None, None, snr_db),
        )


def ms_half(setup: Setup) -> MsHalf:
    sizes, tables = _sizes(setup), _tabled(setup)
    warnings = [
        f"all {size} of the {end.upper()}'s beams were swept, whatever training.slots says, since "
        f"there is no {end}.beam_patterns to "
        "learn from; to probe only a few, give a table of its beams' patterns, or of earlier sweeps"
        for end, size in sizes.items()
        if size > 1 and end not in tables
    ]
    if not tables:
        return replace((yield from beam_sweep.ms_half(setup)), warnings=tuple(warnings))
    search = _Search(setup)
    for stage in _stages(setup):
        yield from search.run(stage)
    evidence = Evidence(max(search.powers), detection_threshold(len(search.powers)))
    detected = evidence.passed and not any(map(_is_floor, search.posteriors.values()))
    beam = search.bank.take(slice(search.held["ms"], search.held["ms"] + 1))
    path = served_path(setup, search.held, lambda end: search.posteriors[end].row_chances(search.held[end]))
    return Estimate(
        path,
        detected,
        tuple(warnings),
        beam=beam,
        bs_beam=search.held["bs"],
        powers=np.array(search.powers),
        evidence=evidence,
    )


def _is_floor(posterior: BeamPosterior) -> bool:
    readings = list(posterior.readings.values())
    return len(readings) >= _FLAT_PROBES and bool(np.ptp(readings) < _FLAT * posterior.model.contrast_db)


def served_path(setup: Setup, beams: dict[EndName, int], row_chances: Callable[[EndName], Real]) -> Paths:
    """The path that these beams serve, if either end can tell where it lies. Its gain is not estimated: 1.

    `row_chances` is asked, for an end whose table has directions, how likely each row of its `BeamModel` is.
    """
    columns = dict[str, Any]()
    for end, name in zip(_ENDS, ("aod", "aoa"), strict=True):
        table, beam = _tabled(setup).get(end), beams[end]
        if table and table.azimuth_deg is not None:
            direction, std_deg = tabled_direction(table, row_chances(end))
            columns |= {f"{name}_std_deg": std_deg, f"{name}_behind": direction[:, 0] < 0}
            raised = table.elevation_deg is not None
        elif (array := setup.array(end)).view.axes:
            direction, raised = _peak(array, setup, end, beam), array.view.axes == 2
        else:
            continue
        columns |= {f"{name}_sin": direction[:, 1], f"{name}_el_sin": direction[:, 2] if raised else None}
    if not columns:
        return NO_PATHS
    return Paths(
        **{"aod_sin": np.zeros(1), "aoa_sin": np.zeros(1), **columns}, gain=np.ones(1, np.complex128)
    )


def _peak(array: AntennaArray, setup: Setup, end: EndName, beam: int) -> Directions:
    return array.view.directions(peaks(array, array.shapes(selectable(setup, end)).weights[[beam]])[0])


def tabled_direction(table: MeasuredBeams, chances: Real) -> tuple[Directions, Real]:
    """The direction [1, 3] of rows with these chances, and its deviations in azimuth and elevation [1, 2].

    It is the mean of the rows within one deviation of the likeliest. The table's step adds to the deviations.
    """
    assert table.azimuth_deg is not None
    elevations = 0 * table.azimuth_deg if table.elevation_deg is None else table.elevation_deg
    angles = np.stack([table.azimuth_deg, elevations], axis=1)[model_of(table).rows]
    offsets = (angles - angles[chances.argmax()] + 180) % 360 - 180
    distances = np.linalg.norm(offsets, axis=1)
    step = distances[distances > 0].min(initial=90.0)
    near = chances * (distances <= max(math.sqrt(chances @ distances**2), 2 * step))
    shift = near @ offsets / near.sum()
    std_deg = np.sqrt(chances @ (offsets - shift) ** 2 + step**2 / 12)
    return from_angles(*(angles[chances.argmax()] + shift)), std_deg[None]


STRATEGY = replace(
    beam_sweep.STRATEGY,
    bs=bs_half,
    ms=ms_half,
    outline=outline,
    defaults=defaults,
    needs=beam_sweep.STRATEGY.needs._replace(beam_patterns=True),
)
