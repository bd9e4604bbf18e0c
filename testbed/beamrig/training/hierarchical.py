"""The paper's adaptive training: its single-path algorithm is the multi-path one with L_d = 1."""

import math
from typing import NamedTuple

import numpy as np

from beamrig.beams.codebook import Codebook, Tree, hierarchical_codebook, level_sizes, shared_codebooks
from beamrig.paths import Paths
from beamrig.training import feedback, power
from beamrig.training.descent import Descent
from beamrig.training.detection import detection_threshold
from beamrig.training.strategy import (
    Bits,
    BsHalf,
    Decision,
    Estimate,
    Expect,
    Feedback,
    Listen,
    MsHalf,
    Outline,
    Round,
    Setup,
    Strategy,
    Transmit,
)
from beamrig_profiles import Beams, InputError
from beamrig_profiles.arrays import Complex, Real


class Scheme(NamedTuple):
    """What both ends work out alike. `ms` has a codebook for each beam that shares a slot."""

    tree: Tree
    bs: Codebook
    ms: tuple[Codebook, ...]
    powers: Real


def scheme(setup: Setup) -> Scheme:
    training, tree = setup.training, _tree(setup)
    bs, together = hierarchical_codebook(setup.bs, tree, training.candidates), _together(setup, tree)
    if together == 1:
        ms: tuple[Codebook, ...] = (hierarchical_codebook(setup.ms, tree, training.candidates),)
    else:
        ms = shared_codebooks(setup.ms, tree, together)
    gains = bs.gains * ms[0].gains
    if training.snr_db is None:
        powers = power.powers_for_error(gains, tree.branching, training.error_target, setup.mean_gain)
    else:
        powers = power.powers_for_mean(gains, 10 ** (training.snr_db / 10))
    return Scheme(tree, bs, ms, powers)


def _tree(setup: Setup) -> Tree:
    return Tree(setup.training.resolution, setup.training.branching, setup.training.paths)


def _together(setup: Setup, tree: Tree) -> int:
    """How many MS beams share a slot: as few as still give the paper's ⌈K·L_d / N_RF⌉ slots."""
    if setup.training.receive == "sequential" or setup.ms.elements == 1:
        return 1
    beams = tree.branching * tree.paths
    return math.ceil(beams / math.ceil(beams / setup.ms.chains))


def _descents(setup: Setup, tree: Tree) -> tuple[Descent, Descent, int]:
    """Both ends' descents at the top, and the slots for which each BS beam is held."""
    tx, rx = Descent(tree, setup.bs.elements == 1), Descent(tree, setup.ms.elements == 1)
    return tx, rx, math.ceil(rx.count / _together(setup, tree))


def _arrival_bits(setup: Setup) -> int:
    return feedback.width(setup.training.resolution) if setup.ms.elements > 1 else 0


def outline(setup: Setup) -> Outline:
    training, tree = setup.training, _tree(setup)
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
    """f [BS beam, element] with its amplitude, w [MS beam, element], and their outputs, BS beam first."""

    f: Complex
    w: Complex
    y: Complex

    def signatures(self, departures: Complex, arrivals: Complex) -> Complex:
        """[output, path]: what paths of gain 1 with those steering vectors would give."""
        return ((self.f @ departures)[:, None] * (self.w @ arrivals)).reshape(len(self.y), -1)


def _fit(signatures: Complex, y: Complex) -> Complex:
    """Joint least-squares gains. The ridge only keeps a repeated path from making them singular."""
    adjoint = signatures.conj().T
    gram = adjoint @ signatures
    gram.flat[:: len(gram) + 1] += 1e-12 * gram.trace() + 1e-100
    return np.linalg.solve(gram, adjoint @ y).astype(np.complex128, copy=False)


def _receivers(setup: Setup, books: tuple[Codebook, ...], rows: list[int]) -> tuple[Listen, Complex, Complex]:
    """The slots for one BS beam, and each MS beam's weights [beam, element] and baseband [beam, chain]."""
    if len(books) == 1:
        shapes, places = setup.ms.shapes(books[0].beams), np.array(rows)
        return Listen(books[0].beams, places), shapes.weights[places], shapes.baseband[places]
    owners = [(books[i % len(books)].beams, row) for i, row in enumerate(rows)]
    firsts = np.arange(0, len(rows), len(books))
    phase, gain, baseband = (
        np.add.reduceat(
            codes := np.stack([getattr(bank, name)[row] for bank, row in owners]), firsts, 0, codes.dtype
        )
        for name in ("phase", "gain", "baseband")
    )
    weights = np.stack([setup.ms.shapes(bank).weights[row] for bank, row in owners])
    outputs = np.stack([setup.ms.shapes(bank).baseband[row] for bank, row in owners])
    return Listen(Beams(phase, gain, baseband), np.arange(len(firsts))), weights, outputs


def ms_half(setup: Setup) -> MsHalf:
    tree, bs_book, books, powers = scheme(setup)
    tx, rx, hold = _descents(setup, tree)
    bs_weights, amplitudes = setup.bs.shapes(bs_book.beams).weights, np.sqrt(powers).tolist()
    turns, slot_of_beam = np.tile(np.arange(hold), tx.count), np.arange(rx.count) // len(books)
    sizes = tree.sectors
    finest: list[_Stage] = []
    found: tuple[Complex, Complex] | None = None
    for path in range(tree.paths):
        for level, amplitude in enumerate(amplitudes):
            listen, w, outputs = _receivers(setup, books, [books[0].starts[level] + k for k in rx.sectors])
            samples = (yield Listen(listen.beams, listen.rows[turns])).reshape(tx.count, hold, -1)
            y = ((samples if hold == rx.count else samples[:, slot_of_beam]) * outputs).sum(axis=2).ravel()
            stage = _Stage(amplitude * bs_weights[[bs_book.starts[level] + k for k in tx.sectors]], w, y)
            if found is not None:  # project out the earlier paths
                known = stage.signatures(*found)
                y = y - known @ _fit(known, y)
            strengths = (y * y.conj()).real.reshape(tx.count, rx.count)
            i, j = divmod(int(strengths.argmax()), rx.count)
            decision = Decision(
                path + 1,
                level + 1,
                tx.sectors,
                rx.sectors,
                tx.sectors[i],
                rx.sectors[j],
                _centre_deg(bs_book.sines, sizes[level], tx.sectors[i]),
                _centre_deg(books[0].sines, sizes[level], rx.sectors[j]),
                10 * math.log10(max(strengths.item(i, j), 1e-30)),
            )
            places = tx.choose(i, strengths.max(axis=1).tolist())
            yield Feedback(tx.encode(places), decision=decision)
            tx.advance(places)
            rx.advance(rx.choose(j, strengths.max(axis=0).tolist()))
        finest.append(stage)
        departures, arrivals = ([track[-1] for track in end.tracks] for end in (tx, rx))
        aod, aoa = bs_book.sines[departures], books[0].sines[arrivals]
        found = setup.bs.steering(aod), setup.ms.steering(aoa)

    assert found is not None
    pairs = list(zip(departures, arrivals, strict=True))
    distinct = [path for path, pair in enumerate(pairs) if pair not in pairs[:path]]
    gains = np.zeros(tree.paths, dtype=np.complex128)
    gains[distinct], snr = _final_gains(finest, found[0][:, distinct], found[1][:, distinct], setup)
    report: Bits = ()
    for arrival, gain in zip(arrivals, feedback.gains_to_bits(gains), strict=True):
        report += feedback.to_bits(arrival, _arrival_bits(setup)) + gain
    yield Feedback(report, report=True)
    detected = snr > detection_threshold(tree.paths * tx.count * rx.count)
    return Estimate(Paths(aod[distinct], aoa[distinct], gains[distinct]), detected)


def _final_gains(
    finest: list[_Stage], departures: Complex, arrivals: Complex, setup: Setup
) -> tuple[Complex, float]:
    """All the gains, from the real beams' responses at the finest level; and the best path's SNR there."""
    signatures = np.concatenate([stage.signatures(departures, arrivals) for stage in finest])
    y = np.concatenate([stage.y for stage in finest])
    if not setup.training.coherent:  # no two slots share a phase, so only the winner's counts
        winner = [int(np.abs(y).argmax())]
        signatures, y = signatures[winner], y[winner]
    energies = (np.abs(signatures) ** 2).sum(axis=0) + 1e-100
    return _fit(signatures, y), float((np.abs(y.conj() @ signatures) ** 2 / energies).max())


def _centre_deg(sines: Real, sectors: int, sector: int) -> float:
    each = len(sines) // sectors
    return math.degrees(math.asin((sines.item(sector * each) + sines.item((sector + 1) * each - 1)) / 2))


STRATEGY = Strategy(bs_half, ms_half, outline)
