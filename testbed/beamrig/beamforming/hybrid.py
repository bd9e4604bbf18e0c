"""Hybrid precoding of a channel matrix that is given, by the same design that a run makes from its estimate."""

from dataclasses import dataclass
from typing import get_args

from numpy.typing import ArrayLike

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.checks import Shape, count, numbers, reals
from beamrig.beamforming.omp import HybridWeights
from beamrig.beamforming.precoding import Method, design_pair, matrix_factors
from beamrig.beamforming.rates import link_rate, normaliser
from beamrig.beamforming.shifters import with_shifters
from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.arrays import Complex
from beamrig_profiles.codes import rf_weights
from beamrig_profiles.io.settings import validate

_PHASE_BITS = 7  # of an array that is not given: the paper's


@dataclass(frozen=True, eq=False, repr=False)
class HybridDesign:
    """The analog and baseband matrices of both ends, for y = Wᴴ·(H·F·s + n).

    Attributes
    ----------
    f_rf, w_rf : [element, chain]
        The phase shifters' weights, as their codes give them. They are the same on every subcarrier.
    f_bb, w_bb : [chain, stream], or [subcarrier, chain, stream]
        Scaled so that ‖F‖²_F and ‖W‖²_F are the number of streams. A chain that is not needed has a row of zeros.

    Examples
    --------
    >>> import numpy as np
    >>> hybrid_precoder(np.ones((8, 16)), bs_chains=2)
    HybridDesign(1 stream; BS: 16 elements on 2 chains; MS: 8 elements on 1 chain)
    """

    f_rf: Complex
    f_bb: Complex
    w_rf: Complex
    w_bb: Complex

    @property
    def precoder(self) -> Complex:
        """F = F_RF·F_BB: [N_BS, stream], or [subcarrier, N_BS, stream]."""
        return self.f_rf @ self.f_bb

    @property
    def combiner(self) -> Complex:
        """W = W_RF·W_BB: [N_MS, stream], or [subcarrier, N_MS, stream]."""
        return self.w_rf @ self.w_bb

    def __repr__(self) -> str:
        band = f" on {_counted(len(self.f_bb), 'subcarrier')}" if self.f_bb.ndim == 3 else ""
        bs, ms = (
            f"{_counted(len(rf), 'element')} on {_counted(rf.shape[1], 'chain')}"
            for rf in (self.f_rf, self.w_rf)
        )
        return f"HybridDesign({_counted(self.f_bb.shape[-1], 'stream')}{band}; BS: {bs}; MS: {ms})"


def hybrid_precoder(
    channel: ArrayLike,
    streams: int = 1,
    *,
    bs_chains: int | None = None,
    ms_chains: int | None = None,
    phase_bits: int | None = None,
    snr_db: float = 0.0,
    method: Method = "refined",
    bs: AntennaArray | None = None,
    ms: AntennaArray | None = None,
) -> HybridDesign:
    """Approximates the channel's strongest modes with quantised phase shifters, at both ends.

    The streams share the power equally. Over a band there is one analog matrix, and a baseband matrix for each
    subcarrier.

    Parameters
    ----------
    channel : [N_MS, N_BS], or [subcarrier, N_MS, N_BS]
        H, as complex amplitudes.
    streams
        N_S.
    bs_chains, ms_chains
        N_RF at each end. By default one for each stream, or the array's own if it has more.
    phase_bits
        Of every phase shifter. By default the array's own, or 7.
    snr_db
        The whole transmit power over the noise at one antenna, on each subcarrier.
    method
        "omp" is the orthogonal matching pursuit of Alkhateeb et al. (2014), Section VI, which gives each chain a
        steered beam; on a panel, it may also take a stream's own phases. "refined" frees the phases, and is never
        worse.
    bs, ms
        The arrays, by default lines at half a wavelength. Pursuit takes its steered beams from them, so give a
        panel's. A board's array also brings its subarrays and its gain control.

    Examples
    --------
    >>> import numpy as np
    >>> H = np.random.default_rng(1).normal(size=(8, 16, 2)) @ [1, 1j]
    >>> design = hybrid_precoder(H, streams=2, bs_chains=4, ms_chains=2, phase_bits=6, snr_db=0)
    >>> design.f_rf.shape, design.f_bb.shape, design.combiner.shape
    ((16, 4), (4, 2), (8, 2))
    >>> round(spectral_efficiency(H, design.precoder, design.combiner, snr_db=0))
    9
    """
    matrix = _channel(channel)
    if method not in get_args(Method):
        raise InputError(f'method = {method!r} is not known; use "refined" or "omp"')
    streams = count("streams", streams, 1, min(*matrix.shape[-2:], limits.CHAINS))
    sender = _array("bs", bs, matrix.shape[-1], streams, bs_chains, phase_bits)
    receiver = _array("ms", ms, matrix.shape[-2], streams, ms_chains, phase_bits)
    precoder, combiner = design_pair(
        sender, receiver, matrix_factors(matrix), streams, _power(snr_db), method
    )
    w_rf, w_bb = _unpacked(receiver, combiner)
    return HybridDesign(*_unpacked(sender, precoder), w_rf.conj(), w_bb.conj())


def spectral_efficiency(
    channel: ArrayLike, precoder: ArrayLike, combiner: ArrayLike, snr_db: float = 0.0
) -> float:
    """The rate of y = Wᴴ·(H·F·s + n) in bit/s/Hz; over a band, its mean over the subcarriers.

    It is log2 det(I + (SNR/N_S)·(WᴴW)⁻¹·WᴴHFFᴴHᴴW), eq. (47) of Alkhateeb et al. (2014).

    Parameters
    ----------
    channel : [N_MS, N_BS], or [subcarrier, N_MS, N_BS]
    precoder : [N_BS, stream], or [subcarrier, N_BS, stream]
        F. It is scaled to ‖F‖²_F = N_S on each subcarrier, so that `snr_db` alone sets the power.
    combiner : [N_MS, output], or [subcarrier, N_MS, output]
        W, at any scale. A single beam may be a vector, and so may the precoder.
    snr_db
        The whole transmit power over the noise at one antenna, on each subcarrier.

    Examples
    --------
    >>> import numpy as np
    >>> H = np.ones((4, 8))  # one path, from broadside to broadside: a gain of 32
    >>> round(spectral_efficiency(H, np.ones(8), np.ones(4), snr_db=0), 3)  # log2(1 + 32)
    5.044
    """
    matrix = _channel(channel)
    f = _weights("precoder", precoder, matrix, "N_BS", matrix.shape[-1])
    w = _weights("combiner", combiner, matrix, "N_MS", matrix.shape[-2])
    return link_rate(matrix, f, w.conj(), _power(snr_db))


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _unpacked(array: AntennaArray, hybrid: HybridWeights) -> tuple[Complex, Complex]:
    rf = rf_weights(array.profile, hybrid.phase, hybrid.gain)
    return rf, hybrid.baseband * normaliser(rf @ hybrid.baseband)


def _channel(channel: ArrayLike) -> Complex:
    matrix = {"N_MS": None, "N_BS": None}
    return numbers("channel", channel, matrix, {"subcarrier": None} | matrix)


def _weights(name: str, given: ArrayLike, channel: Complex, axis: str, elements: int) -> Complex:
    """[..., element, stream], at ‖·‖²_F = N_S."""
    shapes: list[Shape] = [{axis: elements}, {axis: elements, "stream": None}]
    if channel.ndim == 3:
        shapes.append({"subcarrier": len(channel), **shapes[-1]})
    weights = numbers(name, given, *shapes)
    weights = weights[:, None] if weights.ndim == 1 else weights
    return weights * normaliser(weights)


def _power(snr_db: float) -> float:
    (level,) = reals("snr_db", numbers("snr_db", snr_db, {}), "value", -limits.SNR_DB, limits.SNR_DB, "dB")
    return float(10 ** (level / 10))


def _array(
    end: str, given: AntennaArray | None, elements: int, streams: int, chains: int | None, bits: int | None
) -> AntennaArray:
    """That end's array, with these chains and phase shifters behind it."""
    if given is None:
        count(f"the channel's N_{end.upper()}", elements, 1, limits.ELEMENTS)
        keys = {"name": end, "array": {"elements": elements}, "rf": {"phase_bits": _PHASE_BITS}}
        given = antenna_array(validate(Profile, keys))
    if not isinstance(given, AntennaArray):
        raise InputError(f"{end} is a {type(given).__name__}; give an array from line_array or planar_array")
    if given.elements != elements:
        raise InputError(
            f"{end} has {given.elements} elements, and the channel's N_{end.upper()} is {elements}; "
            "the channel must be [N_MS, N_BS] or [subcarrier, N_MS, N_BS]"
        )
    if chains is None:
        chains = max(streams, given.chains)
    elif count(f"{end}_chains", chains, 1, min(elements, limits.CHAINS)) < streams:
        raise InputError(f"{end}_chains = {chains} cannot carry {streams} streams; give at least {streams}")
    bits = None if bits is None else count("phase_bits", bits, 1, limits.PHASE_BITS)
    return with_shifters(given, int(chains), bits)
