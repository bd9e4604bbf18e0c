"""The paper's adaptive training: its single-path algorithm is the multi-path one with L_d = 1."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.beamforming.codebook import (
    HierarchicalCodebook,
    Tree,
    hierarchical_codebook,
    level_sizes,
    shared_codebooks,
)
from beamrig.estimation.coherence import repeat_warnings
from beamrig.estimation.detection import detection_threshold
from beamrig.experiment.training import Training
from beamrig.protocol import feedback
from beamrig.protocol.requests import Bits, Decision, Expect, Feedback, Listen, Transmit
from beamrig.protocol.strategy import BsHalf, Estimate, Evidence, MsHalf, Outline, Round, Setup
from beamrig.strategies import power_allocation as power
from beamrig.strategies.hierarchical.tree_search import TreeSearch
from beamrig_profiles import Beams, InputError
from beamrig_profiles.arrays import Complex, Ints, Real


class Scheme(NamedTuple):
    """What both ends work out alike. `ms` has a codebook for each beam that shares a slot."""

    tree: Tree
    bs: HierarchicalCodebook
    ms: tuple[HierarchicalCodebook, ...]
    powers: Real


def scheme(setup: Setup) -> Scheme:
    shared = _scheme(setup.bs, setup.ms, setup.training)
    if setup.training.snr_db is None and setup.mean_gain != 1:
        return shared._replace(powers=shared.powers / setup.mean_gain)
    return shared


@lru_cache(maxsize=4)
def _scheme(bs_array: AntennaArray, ms_array: AntennaArray, training: Training) -> Scheme:
    setup = Setup(bs_array, ms_array, training)
    tree = tree_of(setup)
    bs, together = hierarchical_codebook(setup.bs, tree, training.candidates), _together(setup, tree)
    if together == 1:
        ms: tuple[HierarchicalCodebook, ...] = (hierarchical_codebook(setup.ms, tree, training.candidates),)
    else:
        ms = shared_codebooks(setup.ms, tree, together)
    gains = bs.gains * ms[0].gains
    if training.snr_db is None:
        return Scheme(tree, bs, ms, power.powers_for_error(gains, tree.branching, training.error_target))
    return Scheme(tree, bs, ms, power.powers_for_mean(gains, 10 ** (training.snr_db / 10)))


def tree_of(setup: Setup) -> Tree:
    return Tree(setup.training.resolution, setup.training.branching, setup.training.paths)


def _together(setup: Setup, tree: Tree) -> int:
    """How many MS beams share a slot: as few as still give the paper's ⌈K·L_d / N_RF⌉ slots."""
    if setup.training.receive == "sequential" or setup.ms.elements == 1:
        return 1
    beams = tree.branching * tree.paths
    return math.ceil(beams / math.ceil(beams / setup.ms.chains))


def _descents(setup: Setup, tree: Tree) -> tuple[TreeSearch, TreeSearch, int]:
    """Both ends' descents at the top, and the slots for which each BS beam is held."""
    tx, rx = TreeSearch(tree, setup.bs.elements == 1), TreeSearch(tree, setup.ms.elements == 1)
    return tx, rx, math.ceil(rx.count / _together(setup, tree))


def _arrival_bits(setup: Setup) -> int:
    return feedback.width(setup.training.resolution) if setup.ms.elements > 1 else 0


def outline(setup: Setup) -> Outline:
    training, tree = setup.training, tree_of(setup)
    if not training.coherent and tree.paths > 1:
        raise InputError(
            "training.coherent = false: the hierarchical strategy needs the carrier phase to hold for more "
            "than one path; set training.paths = 1, or use the compressive or posterior strategy"
        )
    tx, rx, hold = _descents(setup, tree)
    rounds = []
    for _ in tree.sectors:
        rounds.append(Round(tx.count * hold, tx.count, hold, tx.bits))
        tx.advance(tx.choose(0, [0] * tx.count))
    bs_bank, ms_bank = sum(level_sizes(setup.bs, tree)), sum(level_sizes(setup.ms, tree))
    report = tree.paths * (_arrival_bits(setup) + feedback.GAIN_BITS)
    return Outline(tuple(rounds) * tree.paths, report, bs_bank, ms_bank if hold == rx.count else None)


def bs_half(setup: Setup) -> BsHalf:
    """Descends by the bits that arrive, so its departure angles are its own; the report gives the rest."""
    tree, book, ms_books, powers = scheme(setup)
    tx, _, hold = _descents(setup, tree)
    powers_db = (10 * np.log10(powers)).tolist()
    for _ in range(tree.paths):
        for start, power_db in zip(book.starts, powers_db, strict=True):
            yield Transmit(book.beams, np.array([start + k for k in tx.sectors]).repeat(hold), power_db)
            tx.advance(tx.decode((yield Expect(tx.bits))))

    angle = _arrival_bits(setup)
    size = angle + feedback.GAIN_BITS
    report = yield Expect(tree.paths * size)
    fields = [report[path * size : (path + 1) * size] for path in range(tree.paths)]
    arrivals = [feedback.from_bits(field[:angle]) % tree.resolution for field in fields]
    gains = np.array([feedback.gain_from_bits(field[angle:]) for field in fields])
    return Estimate(Paths(book.sines[[track[-1] for track in tx.tracks]], ms_books[0].sines[arrivals], gains))


class _Stage(NamedTuple):
    """Unit-norm beams f and w [beam, element], and their outputs y, BS beam first, at that amplitude."""

    f: Complex
    w: Complex
    amplitude: float
    y: Complex

    def signatures(self, departures: Complex, arrivals: Complex) -> Complex:
        """[path, output]: what paths of gain 1 with those steering vectors [path, element] give at 0 dB."""
        sent, heard = departures.dot(self.f.T), arrivals.dot(self.w.T)
        return np.asarray(sent[:, :, None] * heard[:, None]).reshape(len(sent), -1)


def _project_out(signatures: Complex, y: Complex) -> Complex:
    """y less its joint projection on the rows of `signatures`, which may repeat."""
    done: list[tuple[Complex, float]] = []
    for row in signatures:
        for earlier, energy in done:
            row = row - earlier * (np.vdot(earlier, row) / energy)
        energy = np.vdot(row, row).real
        if energy > 1e-18:
            y = y - row * (np.vdot(row, y) / energy)
            done.append((row, energy))
    return y


def _shared_slots(
    setup: Setup, books: tuple[HierarchicalCodebook, ...], rows: Ints
) -> tuple[Beams, Complex, Complex]:
    """The RF matrices in which those beams lie side by side; and each beam's weights and baseband."""
    owners = [(books[i % len(books)].beams, row) for i, row in enumerate(rows)]
    firsts = np.arange(0, len(rows), len(books))
    codes = [
        np.stack([getattr(bank, name)[row] for bank, row in owners]) for name in ("phase", "gain", "baseband")
    ]
    weights = np.stack([setup.ms.shapes(bank).weights[row] for bank, row in owners])
    outputs = np.stack([setup.ms.shapes(bank).baseband[row] for bank, row in owners])
    return Beams(*(np.add.reduceat(part, firsts, dtype=part.dtype) for part in codes)), weights, outputs


def ms_half(setup: Setup) -> MsHalf:
    tree, bs_book, books, powers = scheme(setup)
    tx, rx, hold = _descents(setup, tree)
    bs_weights, ms_shapes = setup.bs.shapes(bs_book.beams).weights, setup.ms.shapes(books[0].beams)
    turns, slot_of_beam = np.arange(hold * tx.count) % hold, np.arange(rx.count) // len(books)
    levels = list(zip(tree.sectors, bs_book.starts, books[0].starts, np.sqrt(powers).tolist(), strict=True))
    finest: list[_Stage] = []
    widest = []  # every path starts with the very same beams
    found: tuple[Complex, Complex] | None = None
    for path in range(1, tree.paths + 1):
        for level, (sectors, bs_start, ms_start, amplitude) in enumerate(levels, 1):
            rows = np.array([ms_start + k for k in rx.sectors])
            if len(books) == 1:
                w, outputs = ms_shapes.weights.take(rows, 0), ms_shapes.baseband.take(rows, 0)
                samples = (yield Listen(books[0].beams, rows.take(turns))).reshape(tx.count, hold, -1)
            else:
                matrices, w, outputs = _shared_slots(setup, books, rows)
                samples = (yield Listen(matrices, turns)).reshape(tx.count, hold, -1)[:, slot_of_beam]
            y = np.vecdot(outputs.conj(), samples).ravel()
            stage = _Stage(bs_weights.take([bs_start + k for k in tx.sectors], 0), w, amplitude, y)
            if level == 1:
                widest.append(y)
            sizes = np.abs(y if found is None else _project_out(stage.signatures(*found), y))
            i, j = divmod(int(sizes.argmax()), rx.count)
            table = sizes.reshape(tx.count, rx.count).tolist()
            aod_deg = _centre_deg(bs_book.sines, sectors, tx.sectors[i])
            aoa_deg = _centre_deg(books[0].sines, sectors, rx.sectors[j])
            winner = tx.sectors[i], rx.sectors[j], aod_deg, aoa_deg, 20 * math.log10(max(table[i][j], 1e-15))
            places = tx.choose(i, list(map(max, table)))
            yield Feedback(tx.encode(places), False, Decision(path, level, tx.sectors, rx.sectors, *winner))
            tx.advance(places)
            rx.advance(rx.choose(j, list(map(max, zip(*table, strict=True)))))
        finest.append(stage)
        departures, arrivals = ([track[-1] for track in end.tracks] for end in (tx, rx))
        aod, aoa = bs_book.sines.take(departures), books[0].sines.take(arrivals)
        found = setup.bs.steering(aod).T, setup.ms.steering(aoa).T

    assert found is not None
    pairs = list(zip(departures, arrivals, strict=True))
    distinct = np.array([path for path, pair in enumerate(pairs) if pair not in pairs[:path]])
    gains = np.zeros(tree.paths, dtype=np.complex128)
    gains[distinct], snr = _final_gains(finest, found[0][distinct], found[1][distinct], setup)
    report: Bits = ()
    for arrival, gain in zip(arrivals, feedback.gains_to_bits(gains), strict=True):
        report += feedback.to_bits(arrival, _arrival_bits(setup)) + gain
    yield Feedback(report, report=True)
    evidence = Evidence(snr, detection_threshold(tree.paths * tx.count * rx.count))
    warnings = repeat_warnings(np.array(widest)) if tree.paths > 1 else ()
    paths = Paths(aod[distinct], aoa[distinct], gains[distinct])
    return Estimate(paths, evidence.passed, warnings, evidence=evidence)


def _final_gains(
    finest: list[_Stage], departures: Complex, arrivals: Complex, setup: Setup
) -> tuple[Complex, float]:
    """One least-squares fit of all gains to the real beams' responses, and the best path's SNR in them."""
    signatures = np.concatenate([stage.signatures(departures, arrivals) for stage in finest], axis=1)
    y = np.concatenate([stage.y for stage in finest])
    if not setup.training.coherent:  # no two slots share a phase, so only the winner's counts
        winner = [int(np.abs(y).argmax())]
        signatures, y = signatures[:, winner], y[winner]
    adjoint = signatures.conj()
    gram, matched = adjoint.dot(signatures.T), adjoint.dot(y)
    energies = gram.diagonal().real + 1e-100
    gains = np.asarray(
        np.linalg.solve(gram + np.diag(1e-12 * energies), matched / finest[0].amplitude), complex
    )
    return gains, max((np.abs(matched) ** 2 / energies).tolist())


def _centre_deg(sines: Real, sectors: int, sector: int) -> float:
    each = len(sines) // sectors
    return math.degrees(math.asin((sines.item(sector * each) + sines.item((sector + 1) * each - 1)) / 2))
