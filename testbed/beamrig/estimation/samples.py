"""The estimator of a run, for samples that were taken by other means."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.array import AntennaArray, check_array
from beamrig.antenna.checks import count, given_band, numbers, one_real
from beamrig.antenna.paths import Path
from beamrig.estimation.unknown_noise import SampleFit, fit_samples
from beamrig.numerics.notebook import html_table, html_warnings, short_repr
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Complex
from beamrig_profiles.band import ONE_TONE

_VAGUE_DEG = 15  # a deviation past this is that of rival directions, and not of noise on one
_PLAIN_SNR = (
    30  # magnitudes of noise, at an unknown level, can pass for vague paths, but not for such strong ones
)
_LEFT_OVER = 0.25  # of the samples' power: a fit by chance leaves far more
_NO_PHASE = (
    "the carrier phase did not hold from slot to slot, so the paths were fitted without phase; coherent=False does "
    "that from the start"
)
_SAME_BEAM = 1e-9  # of their power: weights that differ by less, beyond a factor, are one beam


@dataclass(frozen=True, eq=False, repr=False)
class ChannelEstimate:
    """What `estimate_paths` found.

    Attributes
    ----------
    paths
        Strongest first, with each angle's standard deviation. Gains are those of H, in the unit of the samples.
    channel : [N_MS, N_BS], or [subcarrier, N_MS, N_BS]
        Ĥ, made of those paths. Without a shared carrier phase, its own phase is arbitrary.
    detected
        False if nothing stands out from the noise. The one path is then a guess.
    noise_power
        Of one sample, as given or as estimated.
    warnings
        What casts doubt on the estimate.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> bs, ms = line_array(8), line_array(1)
    >>> samples = bs.response(azimuth_deg=20)[:, 0]  # from each element in turn
    >>> found = estimate_paths(samples, np.eye(8), [1], bs, ms)
    >>> found.detected, round(found.paths[0].aod_deg), found.channel.shape
    (True, 20, (1, 8))
    """

    paths: tuple[Path, ...]
    channel: Complex
    detected: bool
    noise_power: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        fields = {"detected": self.detected, "paths": len(self.paths), "noise_power": self.noise_power}
        return short_repr("ChannelEstimate", fields | {"warnings": len(self.warnings) or None})

    def _repr_html_(self) -> str:
        title = "Paths found" if self.detected else "A guess: nothing stands out from the noise"
        return html_table(title, list(map(asdict, self.paths))) + html_warnings(self.warnings)


def estimate_paths(
    samples: ArrayLike,
    tx_weights: ArrayLike,
    rx_weights: ArrayLike,
    bs: AntennaArray,
    ms: AntennaArray,
    *,
    noise_power: float | None = None,
    coherent: bool = True,
    width_hz: float | None = None,
) -> ChannelEstimate:
    """The paths of H, where samples[m] = rx_weights[m] @ H @ tx_weights[m] + noise.

    This is the estimator of the `compressive` strategy. It adds paths while they explain more than noise would,
    and refines their angles off any grid, by Newtonized OMP (Mamandipoor, Ramasamy and Madhow 2016).

    Parameters
    ----------
    samples : [slot] or [slot, chain]
        Complex amplitudes in any unit. With `width_hz`, [slot, subcarrier] or [slot, subcarrier, chain].
    tx_weights : [slot, BS element]
        What each element sent, as a complex amplitude. One row [element] stands for all slots.
    rx_weights : [slot, MS element] or [slot, chain, MS element]
        Likewise. Neither is conjugated: for a model y = wᴴ·H·f, give the conjugate of w.
    bs, ms
        The arrays. A single antenna is `line_array(1)`, with the weights `[1]`.
    noise_power
        Of one sample, in the samples' unit squared. By default it is estimated.
    coherent
        False if the slots share no carrier phase. The samples may then be magnitudes, the square roots of powers.
    width_hz
        B, if there are K subcarriers, at (k − K//2)·B/K from the BS's carrier. Each path then gets its delay,
        which is known only modulo K/B.

    Examples
    --------
    >>> from beamrig.antenna import Paths, line_array
    >>> bs, ms, random = line_array(16), line_array(8), np.random.default_rng(0)
    >>> H = Paths.from_angles(aod_deg=[20, -35], aoa_deg=[-5, 40], gain=[1, 0.5j]).channel(bs, ms)
    >>> tx, rx = (np.exp(2j * np.pi * random.random((40, end.elements))) for end in (bs, ms))
    >>> samples = np.einsum("mi,ij,mj->m", rx, H, tx) + random.normal(size=(40, 2)) @ [0.5, 0.5j]
    >>> [(round(path.aod_deg), round(path.aoa_deg)) for path in estimate_paths(samples, tx, rx, bs, ms).paths]
    [(20, -5), (-35, 40)]
    """
    for name, array in (("bs", bs), ("ms", ms)):
        check_array(name, array)
        if array.profile.rf.fixed_beams:
            raise InputError(f"{name} has fixed beams; give an array whose elements' places are known")
    heard, rx = _received(samples, rx_weights, ms, banded=width_hz is not None)
    slots = count("the number of slots", len(heard), 1, limits.SLOTS)
    tx = _weights("tx_weights", tx_weights, {"slot": slots}, bs)
    band = ONE_TONE if width_hz is None else given_band(heard.shape[1], width_hz)
    heard, rx = heard.reshape(slots, *band.shape, -1), rx.reshape(slots, -1, ms.elements)
    if noise_power is not None:
        noise_power = one_real("noise_power", noise_power, 0, np.inf, "a power, not dB")
    phaseless = heard.any() and not heard.imag.any() and (tx.imag.any() or rx.imag.any())
    if phaseless and (coherent or (heard.real < 0).any()):
        raise InputError(
            "samples are real, so they have no phase; give complex samples, or else magnitudes, which are "
            "10**(dB/20), with coherent=False"
        )
    power = float(np.mean(np.abs(heard) ** 2))

    def fitted(tx: Complex, rx: Complex, coherent: bool = coherent) -> SampleFit:
        fit = fit_samples(heard, tx, rx, bs, ms, noise_power=noise_power, coherent=coherent, band=band)
        if not coherent and noise_power is None and _vagueness(fit):
            return fit._replace(detected=bool(power > _PLAIN_SNR * fit.noise_power))
        return fit

    fit = fitted(tx, rx)
    warnings = [text.replace("training.coherent = false", "coherent=False") for text in fit.warnings]
    if coherent and (warnings or not fit.detected):
        if wrong_sign := _conjugates(fitted, tx, rx, power):
            warnings = wrong_sign
        elif not fit.detected and _is_clear(free := fitted(tx, rx, coherent=False)):
            fit, warnings = free, [_NO_PHASE]
    paths = fit.paths.listed()
    channel = fit.paths.take(slice(len(paths))).channel(bs, ms, None if width_hz is None else band.offsets_hz)
    return ChannelEstimate(paths, channel, fit.detected, fit.noise_power, (*warnings, *_vagueness(fit)))


def _is_clear(fit: SampleFit) -> bool:
    return fit.detected and not fit.warnings and not _vagueness(fit)


def _conjugates(
    fitted: Callable[[Complex, Complex], SampleFit], tx: Complex, rx: Complex, power: float
) -> list[str]:
    """A warning if samples that fit poorly do fit the weights with the other sign of phase."""
    rivals = {
        "rx_weights": (tx, rx.conj()),
        "tx_weights": (tx.conj(), rx),
        "both tx_weights and rx_weights": (tx.conj(), rx.conj()),
    }
    for names, weights in rivals.items():
        if _is_clear(rival := fitted(*weights)) and rival.noise_power < _LEFT_OVER * power:
            return [
                f"the samples fit far better with {names} conjugated, so these paths are likely wrong; the model "
                "is rx_weights @ H @ tx_weights, with no conjugate"
            ]
    return []


def _vagueness(fit: SampleFit) -> list[str]:
    strongest = fit.paths.listed()[0]
    deviation = max(value or 0 for name, value in asdict(strongest).items() if name.endswith("_std_deg"))
    return [
        f"the strongest path's direction is open by ±{deviation:.0f}°; more slots or other beams may settle it, "
        "unless the array cannot tell it from another, as at endfire or with grating lobes"
    ] * (fit.detected and deviation > _VAGUE_DEG)


def _received(
    samples: ArrayLike, rx_weights: ArrayLike, ms: AntennaArray, banded: bool
) -> tuple[Complex, Complex]:
    """The samples and their weights, which both have an axis of chains, or neither."""
    axes = dict.fromkeys(("slot", "subcarrier") if banded else ("slot",))
    try:
        heard = numbers("samples", samples, axes, axes | {"chain": None})
        sizes = dict(zip((*axes, "chain"), heard.shape, strict=False))
        sizes.pop("subcarrier", None)
        if sizes.get("chain") == 1 and getattr(rx_weights, "ndim", 3) < 3:  # a column, as MATLAB saves one
            del sizes["chain"]
        return heard, _weights("rx_weights", rx_weights, sizes, ms)
    except InputError as error:
        likely = not banded and getattr(samples, "ndim", 0) >= max(getattr(rx_weights, "ndim", 3), 2)
        raise InputError(f"{error}{'; if the samples have subcarriers, give width_hz' * likely}") from None


def _weights(name: str, given: ArrayLike, axes: dict[str, int], array: AntennaArray) -> Complex:
    """[*axes, element]. What is given without the slots' axis holds in all."""
    shape = {**axes, "element": array.elements}
    weights = numbers(name, given, shape, {axis: size for axis, size in shape.items() if axis != "slot"})
    if not weights.any():
        raise InputError(f"{name} is all zero; give the complex weights that the elements were loaded with")
    rows = weights.reshape(-1, array.elements)
    powers = np.linalg.eigvalsh(rows.conj().T @ rows)
    if array.view.axes and powers[-2] < _SAME_BEAM * powers[-1]:
        raise InputError(
            f"{name} is the same beam throughout, which tells no direction; vary it, or give that end as "
            "line_array(1) with the weights [1]"
        )
    return np.broadcast_to(weights, tuple(shape.values()))
