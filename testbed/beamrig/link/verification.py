"""Checks the loaded precoder and combiner over the air, from known QPSK pilots on every stream and subcarrier."""

from dataclasses import astuple, dataclass

import numpy as np

from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.rates import whitener
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.requests import Listen, Transmit
from beamrig.sequencer.engine import Sequencer
from beamrig_profiles import Beams, Profile
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import baseband_codes

_RANGING_SLOTS = 32  # these show the peak of three streams to within a dB
_RANGING_ROUNDS = 5  # words that round to nothing show only that the gain can rise by the ADC's whole range


@dataclass(frozen=True)
class StreamQuality:
    """One stream after an unbiased linear MMSE equaliser.

    Over a band, the SINR is that which would give the same mean rate on every subcarrier, and the EVM is the rms.

    Examples
    --------
    >>> import beamrig
    >>> beamrig.run().streams[0].sinr_db > 20
    True
    """

    sinr_db: float
    evm_percent: float


@dataclass(frozen=True, eq=False)
class Verification:
    """`pilots` were sent and `symbols` came out of the equaliser, both [symbol, stream].

    Over a band, the symbols are each slot's subcarriers in turn, and `rate` is the mean of `rates` [subcarrier].

    Examples
    --------
    >>> import beamrig
    >>> beamrig.run().verification.symbols.shape
    (1024, 3)
    """

    rate: float
    streams: tuple[StreamQuality, ...]
    pilots: Complex
    symbols: Complex
    rates: Real | None = None


def verify(
    sequencer: Sequencer,
    bs: Profile,
    precoder: HybridWeights,
    combiner: HybridWeights,
    power_db: float,
    slots: int,
) -> Verification:
    """Loads both RF matrices, and drives the BS's chains with F_BB·s as its digital side would."""
    pilots = pilot_symbols(slots, precoder.baseband.shape[-1])
    drive = pilot_drive(bs, pilots, precoder)
    rows = np.zeros(slots, dtype=np.int64)
    transmit, listen = Transmit(_as_beam(precoder), rows, power_db), Listen(_as_beam(combiner), rows)
    mix = combiner.baseband
    code, gain = _range(sequencer, transmit, listen, drive), sequencer.gain
    samples = sequencer.measure("verification", transmit, listen, drive, code)
    codes, counts = np.unique(sequencer.codes, return_counts=True)
    rounding = np.average([gain.hidden_rounding(each) for each in codes.tolist()], weights=counts)
    hidden = rounding * (mix.mT @ mix.conj())
    if mix.ndim == 2:
        return assess(pilots, samples @ mix, hidden)
    return _over_band([assess(pilots, samples[:, k] @ mix[k], hidden[k]) for k in range(len(mix))])


def _over_band(checks: list[Verification]) -> Verification:
    """From each subcarrier's own."""
    rates = np.array([check.rate for check in checks])
    sinr_db, evm = np.array([list(map(astuple, check.streams)) for check in checks]).T
    sinr_db = 10 * np.log10(np.expm1(np.log1p(10 ** (sinr_db / 10)).mean(axis=1)))
    streams = tuple(map(StreamQuality, sinr_db.tolist(), np.sqrt((evm**2).mean(axis=1)).tolist()))
    symbols = np.stack([check.symbols for check in checks], axis=1).reshape(-1, len(streams))
    return Verification(float(rates.mean()), streams, checks[0].pilots.repeat(len(checks), 0), symbols, rates)


def pilot_symbols(slots: int, streams: int) -> Complex:
    """[slot, stream]: QPSK, the same in every run."""
    return np.exp(0.5j * np.pi * (RandomStream("pilots").integers(4, slots, streams) + 0.5))


def pilot_drive(bs: Profile, pilots: Complex, precoder: HybridWeights) -> Complex:
    """[slot, chain], or [slot, subcarrier, chain]: the baseband codes of F_BB·s."""
    bits = bs.baseband.weight_bits
    if precoder.baseband.ndim == 2:
        return baseband_codes(pilots @ precoder.baseband.T, bits, axis=None)
    symbols, slots = np.unique(pilots, axis=0, return_inverse=True)  # few differ, which spares memory
    return baseband_codes((symbols @ precoder.baseband.mT).swapaxes(0, 1).copy(), bits, axis=None)[
        slots.ravel()
    ]


def _range(sequencer: Sequencer, transmit: Transmit, listen: Listen, drive: Complex) -> int:
    """The receive gain for the pilots. Where the ADC has few bits to spare, the first few are sent to find it."""
    gain, few = sequencer.gain, slice(_RANGING_SLOTS)
    code = gain.choose(float(transmit.power_db))

    def send(slots: slice, code: int) -> Complex:
        sent, heard = transmit._replace(rows=transmit.rows[slots]), listen._replace(rows=listen.rows[slots])
        return sequencer.measure("ranging", sent, heard, drive[slots], code)

    if sequencer.recorded_slots("ranging") is not None:
        while count := sequencer.recorded_slots("ranging"):
            send(slice(min(count, _RANGING_SLOTS)), code)
        return code
    for _ in range(_RANGING_ROUNDS):
        if gain.is_fine(code):
            break
        samples = send(few, code)
        tried = int(sequencer.codes.min())
        code = gain.for_steady(samples, tried)
        if code <= tried:
            break
    return code


def _as_beam(hybrid: HybridWeights) -> Beams:
    """The RF matrix as a table entry, with the strongest stream's baseband weights at the carrier."""
    baseband = hybrid.at_carrier.baseband
    stream = np.abs(baseband).sum(axis=0).argmax()
    return Beams(hybrid.phase[None].copy(), hybrid.gain[None].copy(), baseband[None, :, stream].copy())


def assess(pilots: Complex, outputs: Complex, rounding: Complex) -> Verification:
    """Fits outputs = G·pilots + noise, and gives log2 det(I + Rₙ⁻¹·G·Gᴴ), which is the paper's eq. (47).

    The noise in the fitted G adds outputs / slots to each eigenvalue of Gᴴ·Rₙ⁻¹·G, and that is taken out.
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
