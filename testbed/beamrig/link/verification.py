"""Checks the loaded precoder and combiner over the air, from known QPSK pilots on every stream."""

from dataclasses import dataclass

import numpy as np

from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.rates import whitener
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.engine import Sequencer
from beamrig_profiles import Beams, Profile
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import baseband_codes


@dataclass(frozen=True)
class StreamQuality:
    """One stream after an unbiased linear MMSE equaliser."""

    sinr_db: float
    evm_percent: float


@dataclass(frozen=True, eq=False)
class Verification:
    """`pilots` were sent and `symbols` came out of the equaliser, both [slot, stream]."""

    rate: float
    streams: tuple[StreamQuality, ...]
    pilots: Complex
    symbols: Complex


def verify(
    sequencer: Sequencer,
    bs: Profile,
    precoder: HybridWeights,
    combiner: HybridWeights,
    power_db: float,
    slots: int,
) -> Verification:
    """Loads both RF matrices, and drives the BS's chains with F_BB·s as its digital side would."""
    quadrants = RandomStream("pilots").integers(4, slots, precoder.baseband.shape[1])
    pilots = np.exp(0.5j * np.pi * (quadrants + 0.5))
    drive = baseband_codes(pilots @ precoder.baseband.T, bs.baseband.weight_bits, axis=None)
    rows = np.zeros(slots, dtype=np.int64)
    transmit, listen = Transmit(_as_beam(precoder), rows, power_db), Listen(_as_beam(combiner), rows)
    mix = combiner.baseband
    outputs = sequencer.measure("verification", transmit, listen, drive) @ mix
    return assess(pilots, outputs, sequencer.coarse_step**2 / 6 * (mix.T @ mix.conj()))


def _as_beam(hybrid: HybridWeights) -> Beams:
    """The RF matrix as a table entry, with the strongest stream's baseband weights."""
    stream = np.abs(hybrid.baseband).sum(axis=0).argmax()
    return Beams(hybrid.phase[None].copy(), hybrid.gain[None].copy(), hybrid.baseband[None, :, stream].copy())


def assess(pilots: Complex, outputs: Complex, rounding: Complex) -> Verification:
    """Fits outputs = G·pilots + noise, and gives log2 det(I + Rₙ⁻¹·G·Gᴴ) with the fit's own noise taken out.

    `rounding` is added to Rₙ: without noise to dither it, the ADC's rounding repeats, and would pass for signal.
    """
    slots, streams = pilots.shape
    gains = np.linalg.lstsq(pilots, outputs, rcond=None)[0].T
    residual = outputs - pilots @ gains.T
    noise = residual.T @ residual.conj() / (slots - streams) + rounding
    white = whitener(noise + 1e-12 * (np.abs(outputs) ** 2).mean() * np.eye(streams))
    channel = white @ gains
    gram = channel.conj().T @ channel
    rate = np.log2(np.maximum(1 + np.linalg.eigvalsh(gram) - len(white) / slots, 1e-12)).sum()
    errors = np.linalg.inv(np.eye(streams) + gram)
    wanted = np.maximum(1 - errors.diagonal().real, 1e-12)  # each stream's share of its own output
    symbols = outputs @ (errors @ channel.conj().T @ white).T / wanted
    sinr_db = 10 * np.log10(wanted / errors.diagonal().real)
    evm = 100 * np.sqrt((np.abs(symbols - pilots) ** 2).mean(axis=0))
    return Verification(
        max(float(rate), 0), tuple(map(StreamQuality, sinr_db.tolist(), evm.tolist())), pilots, symbols
    )
