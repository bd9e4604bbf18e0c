"""Adaptive training: Algorithms 2 and 3 of Alkhateeb et al. (2014). The first is the second with L_d = 1.

A channel of few paths is sparse in the grid of departures and arrivals, eq. (16), so it can be searched by
halves. In each of S stages the BS sends on K·L_d beams and the MS listens on as many, eq. (19). The strongest pair
tells which sectors hold the path, the MS feeds that back, and both ends split those sectors. The last stage gives
the path's directions. For several paths the search is repeated, with the paths that are known projected out of
each stage's outputs. One least-squares fit then gives all the gains, and a report takes them to the BS.

Over a band, the known paths are projected out on each subcarrier, and the strongest pair is that with the most power
left on all of them together. The fit then gives each path a delay too.

The manual's page on the method lists where this differs from the paper's listings, and why.
"""

import math
from collections.abc import Generator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.beamforming.codebook import HierarchicalCodebook, level_sizes
from beamrig.beamforming.patterns import Angles, angles_of
from beamrig.estimation.coherence import repeat_warnings
from beamrig.estimation.detection import detection_threshold
from beamrig.protocol.requests import Decision, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Estimate, Evidence, MsHalf, Outline, Round, Setup
from beamrig.strategies.band_sums import Taps, band_sizes, band_steering, subbands
from beamrig.strategies.carrier import NEEDS_PHASE, phase_moved
from beamrig.strategies.hierarchical import placement
from beamrig.strategies.hierarchical.placement import Place, coordinates_of
from beamrig.strategies.hierarchical.scheme import Scheme, beams_per_slot, scheme, tree_of
from beamrig.strategies.hierarchical.stages import Responses, Stage, fit_gains, measure, strongest_output
from beamrig.strategies.hierarchical.tree_search import TreeSearch
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real

_SILENCE = 1e-15  # stands for an output of 0, which has no value in dB


def _searches(setup: Setup) -> tuple[TreeSearch, TreeSearch, int]:
    """Both ends' searches at the top of the tree, and the slots for which each BS beam is held."""
    tx, rx = (TreeSearch(tree_of(setup), single=not end.view.axes) for end in (setup.bs, setup.ms))
    return tx, rx, math.ceil(rx.count / beams_per_slot(setup))


def outline(setup: Setup) -> Outline:
    tree = tree_of(setup)
    if not setup.training.coherent and tree.paths > 1:
        raise InputError(
            "training.coherent = false: the hierarchical strategy needs the carrier phase to hold for more "
            "than one path; set training.paths = 1, or use the compressive or posterior strategy"
        )
    tx, rx, hold = _searches(setup)
    rounds = []
    for _ in tree.sectors:
        rounds.append(Round(tx.count * hold, tx.count, hold, tx.bits))
        tx.descend(tx.choose(0, [0] * tx.count))
    bs_bank, ms_bank = sum(level_sizes(setup.bs, tree)), sum(level_sizes(setup.ms, tree))
    report = placement.report_bits(setup)
    return Outline(tuple(rounds) * tree.paths, report, bs_bank, ms_bank if hold == rx.count else None)


def bs_half(setup: Setup) -> BsHalf:
    """Descends by the bits that arrive, so its departures are its own; the report gives the rest."""
    shared, (tx, _, hold) = scheme(setup), _searches(setup)
    for _path in range(shared.tree.paths):
        for start, power in zip(shared.bs.starts, shared.powers.tolist(), strict=True):
            rows = np.array([start + sector for sector in tx.sectors])
            yield Transmit(shared.bs.beams, rows.repeat(hold), 10 * math.log10(power))
            tx.descend(tx.decode((yield Expect(tx.bits))))

    report = yield Expect(placement.report_bits(setup))
    departures, arrivals, taps = placement.read_report(setup, report, [track[-1] for track in tx.tracks])
    aod, aoa = (
        coordinates_of(setup.bs, shared.bs, departures),
        coordinates_of(setup.ms, shared.ms[0], arrivals),
    )
    return Estimate(taps.paths(setup, aod, aoa))


class _Descent(NamedTuple):
    """One search from the top of the tree: its stages, and where it ended at each end."""

    stages: list[Stage]
    departure: Place
    arrival: Place


def ms_half(setup: Setup) -> MsHalf:
    shared, (tx, rx, _) = scheme(setup), _searches(setup)
    descents, known, offsets_hz = list[_Descent](), None, setup.band.offsets_hz
    for _path in range(shared.tree.paths):
        descents.append((yield from _descend(setup, shared, tx, rx, known)))
        departures, arrivals = [one.departure for one in descents], [one.arrival for one in descents]
        aod, aoa = (
            coordinates_of(setup.bs, shared.bs, departures),
            coordinates_of(setup.ms, shared.ms[0], arrivals),
        )
        known = Responses(
            band_steering(setup.bs, aod, offsets_hz).mT, band_steering(setup.ms, aoa, offsets_hz).mT
        )
    assert known is not None

    pairs = list(zip(departures, arrivals, strict=True))
    distinct = [pairs.index(pair) for pair in dict.fromkeys(pairs)]
    finest = [one.stages[-1] for one in descents]
    taps, snr = fit_gains(setup.band, finest, known.take(distinct))
    if not setup.training.coherent or (len(descents) == 1 and shared.design == "flat"):
        taps, snr = _first_without_phase(setup, taps, finest[0], known)
    yield Feedback(placement.write_report(setup, departures, arrivals, distinct, taps), report=True)

    moved = setup.training.coherent and _phase_moved(descents, known)
    if moved:
        taps, snr = _first_without_phase(setup, taps, finest[0], known)
    tones = setup.band.subcarriers
    if (
        tones > 1
    ):  # beams that share a slot share its noise, which a long sum over their fit would take for signal
        snr = tones * max(band_sizes(stage.outputs).max() for stage in finest) ** 2
    warnings = (NEEDS_PHASE,) if moved and len(descents) > 1 else ()
    evidence = Evidence(snr, detection_threshold(len(descents) * tx.count * rx.count), summed=tones)
    paths = taps.paths(setup, aod[distinct], aoa[distinct]).scaled(shared.powers[-1] ** -0.5)
    return Estimate(paths, evidence.passed, warnings, evidence=evidence)


def _first_without_phase(setup: Setup, taps: Taps, last: Stage, known: Responses) -> tuple[Taps, float]:
    """The first path was found from sizes alone, and the strongest output of its `last` stage tells its gain."""
    first, snr = fit_gains(setup.band, [strongest_output(last)], known.take([0]))
    gains = np.r_[first.gains, taps.gains[1:]]
    if first.delays_s is None or taps.delays_s is None:
        return Taps(gains, None), snr
    return Taps(gains, np.r_[first.delays_s, taps.delays_s[1:]]), snr


def _descend(
    setup: Setup, shared: Scheme, tx: TreeSearch, rx: TreeSearch, known: Responses | None
) -> Generator[Listen | Feedback, Any, _Descent]:
    """The loop over s in Algorithm 3. `tx` is the MS's copy of the BS's search."""
    stages, bs_readings, ms_readings = [], [], []
    for level in range(len(shared.powers)):
        stage = yield from measure(setup, shared, level, tx.sectors, rx.sectors)
        left = stage.without(known)
        strength = band_sizes(left)  # [BS sector, MS sector]
        best_tx, best_rx = divmod(int(strength.argmax()), rx.count)
        tx_kept = tx.choose(winner=best_tx, strengths=strength.max(axis=1).tolist())
        rx_kept = rx.choose(winner=best_rx, strengths=strength.max(axis=0).tolist())
        yield Feedback(
            tx.encode(tx_kept), decision=_decision(setup, shared, tx, rx, strength, best_tx, best_rx)
        )
        tx.descend(tx_kept)
        rx.descend(rx_kept)
        stages.append(stage)
        bs_readings.append((stage.f, left[:, :, best_rx]))
        ms_readings.append((stage.w, left[:, best_tx]))

    departure, arrival = tx.tracks[-1][-1], rx.tracks[-1][-1]
    if not placement.between_directions(setup):
        return _Descent(stages, Place(departure), Place(arrival))
    departures = placement.place_path(setup.bs, shared.bs, departure, bs_readings, subbands(setup))
    arrivals = placement.place_path(setup.ms, shared.ms[0], arrival, ms_readings, subbands(setup))
    return _Descent(stages, *placement.likeliest_pair(setup, shared, stages, departures, arrivals))


def _phase_moved(descents: list[_Descent], known: Responses) -> bool:
    """A path's neighbouring beams have known phases, and every search opens with the same beams.

    All subcarriers share the carrier's phase, so the one on which the first path is strongest stands for them.
    """
    last = descents[0].stages[-1]
    tone = int(np.abs(last.outputs).argmax()) // last.outputs[0].size
    repeats = np.array([one.stages[0].outputs[tone].ravel() for one in descents])
    if phase_moved(last.outputs[tone].ravel(), last.signatures(known)[tone, 0]):
        return True
    return len(repeats) > 1 and bool(repeat_warnings(repeats))


def _decision(
    setup: Setup, shared: Scheme, tx: TreeSearch, rx: TreeSearch, strength: Real, best_tx: int, best_rx: int
) -> Decision:
    path, level = len(tx.tracks) + (tx.level == 0), tx.level
    bs_sector, ms_sector = tx.sectors[best_tx], rx.sectors[best_rx]
    aod, aod_el = _sector_angles(setup.bs, shared.bs)[level][bs_sector]
    aoa, aoa_el = _sector_angles(setup.ms, shared.ms[0])[level][ms_sector]
    snr_db = 20 * math.log10(max(strength[best_tx, best_rx], _SILENCE))
    return Decision(
        path, level + 1, tx.sectors, rx.sectors, bs_sector, ms_sector, aod, aoa, snr_db, aod_el, aoa_el
    )


@lru_cache(maxsize=8)
def _sector_angles(array: AntennaArray, book: HierarchicalCodebook) -> list[list[Angles]]:
    return [angles_of(array, level.centres) for level in book.sectors]
