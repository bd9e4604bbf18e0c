"""The estimator of a run, for samples that were taken by other means."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamrig.antenna.array import AntennaArray, check_array
from beamrig.antenna.checks import count, numbers, one_real
from beamrig.antenna.paths import Path
from beamrig.estimation.unknown_noise import fit_samples
from beamrig.numerics.notebook import html_table, html_warnings, short_repr
from beamrig_profiles import InputError, limits
from beamrig_profiles.arrays import Complex

_SAME_BEAM = 1e-9  # of their power: weights that differ by less, beyond a factor, are one beam


@dataclass(frozen=True, eq=False, repr=False)
class ChannelEstimate:
    """What `estimate_paths` found.

    Attributes
    ----------
    paths
        Strongest first, with each angle's standard deviation. Gains are those of H, in the unit of the samples.
    channel : [N_MS, N_BS]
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
) -> ChannelEstimate:
    """The paths of H, where samples[m] = rx_weights[m] @ H @ tx_weights[m] + noise.

    This is the estimator of the `compressive` strategy. It adds paths while they explain more than noise would,
    and refines their angles off any grid, by Newtonized OMP (Mamandipoor, Ramasamy and Madhow 2016).

    Parameters
    ----------
    samples : [slot] or [slot, chain]
        Complex amplitudes in any unit.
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
    heard = numbers("samples", samples, {"slot": None}, {"slot": None, "chain": None})
    slots = count("the number of samples", len(heard), 1, limits.SLOTS)
    tx = _weights("tx_weights", tx_weights, {"slot": slots}, bs)
    rx = _weights("rx_weights", rx_weights, dict(zip(("slot", "chain"), heard.shape, strict=False)), ms)
    heard, rx = heard.reshape(slots, -1), rx.reshape(slots, -1, ms.elements)
    if noise_power is not None:
        noise_power = one_real("noise_power", noise_power, 0, np.inf, "a power, not dB")
    if coherent and not heard.imag.any() and (tx.imag.any() or rx.imag.any()) and heard.any():
        raise InputError(
            "samples are real, so they have no phase; give complex samples, or else magnitudes (not powers or "
            "dB) with coherent=False"
        )
    fit = fit_samples(heard, tx, rx, bs, ms, noise_power=noise_power, coherent=coherent)
    channel = fit.paths.take(slice(fit.paths.sure)).channel(bs, ms)
    return ChannelEstimate(fit.paths.listed(), channel, fit.detected, fit.noise_power, fit.warnings)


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
