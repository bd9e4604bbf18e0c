"""Whether the carrier's phase held from slot to slot, and what to fit if it did not.

Theory of operation
-------------------
Two boards that are not locked together differ in frequency, which turns every slot by the same angle more than
the last. If the slots are unevenly spaced, or the oscillators noisy, the phases are as good as random. Either
scatters a path over many departures and leaves its arrival alone, since the chains of one slot share a phase. A
fit with a locked carrier is then poor, or has several paths of one arrival, or finds nothing.

Such a fit is held against the two other carriers of `path_fit`, by their likelihoods less a price for each
unknown, as in the Bayesian information criterion. The offset is first sought together with the strongest path,
at the peak of a periodogram over the slots (Rife and Boorstyn, IEEE Trans. Information Theory 20(5), 1974).
"""

import math

import numpy as np

from beamrig.estimation.angle_posterior import Peak, excess_power
from beamrig.estimation.model_order import distinct_arrivals, path_threshold, pruned, select_order, with_path
from beamrig.estimation.path_fit import Carrier, PathFit, no_paths, on_data, refine, soft_abs, subset
from beamrig.numerics.ties import first_best
from beamrig.numerics.units import abs_squared
from beamrig_profiles.arrays import Complex, Real

_ODDS = 12.0  # the log odds that a moving phase needs, since boards that are locked must not be accused
_TOLERANCE = 0.05  # errors below this share of the signal's power are the hardware's, however strong it is
_LEAST_TURN = 0.35  # radians in the whole training: an offset that turns less costs under 1% of the signal
_STRONG_SAMPLES = 6.0  # the samples' power over the noise's, from which noise cannot explain a poor fit
_MOSTLY = 0.5  # of the samples' power: a fit that leaves more is no account of them
# No departure matches so many random phases but for this share of the power.
_LITTLE, _TELLING_SLOTS = 0.25, 16
_PADDING = 2  # of the periodogram, at which an offset between two bins loses 0.9 dB
_MOST_BINS = 1 << 19  # in the periodograms of all the cells that are tried: some 10 ms
_CAUSE = "the samples show that the carrier phase did not hold from slot to slot"


def offset_hypotheses(slots: int) -> int:
    """How many independent tries the search for an offset amounts to."""
    return 4 * slots


def best_carrier(fit: PathFit, expected: int, detected: bool) -> PathFit:
    """`fit`, or a fit of the same samples with another carrier that is far likelier."""
    distinct = distinct_arrivals(fit)
    alike = fit.paths - len(distinct)
    found = fit.model.carrier == "locked" and detected
    if found and not is_unexplained(fit) and alike < 2:
        if not alike:
            return fit
        # One spare path explains all that moved, so it moved little, and the others are a good start.
        rivals = [_with_carrier(subset(fit, distinct), "offset")]
    elif found and fit.data.wide and _moved_little(core := subset(fit, distinct)):
        rivals = [_with_carrier(core, "offset"), _with_carrier(core, "free")]
    else:
        rivals = [_offset_fit(fit, expected)]
        if fit.model.carrier == "locked" and (is_unexplained(rivals[0]) or rivals[0].paths > expected):
            rivals.append(free_fit(fit, expected))
    if _is_steady(rivals[0]):
        del rivals[0]
    return min([fit, *rivals], key=description_length)


def _with_carrier(fit: PathFit, carrier: Carrier) -> PathFit:
    return pruned(refine(on_data(fit, fit.data, fit.model._replace(carrier=carrier))))


def _moved_little(fit: PathFit) -> bool:
    """Whether a locked carrier explains more than chance would. Over a band, that saves two long searches."""
    data = fit.data
    return data.slots >= _TELLING_SLOTS and fit.misfit - data.count < _LITTLE * (data.total - data.count)


def is_unexplained(fit: PathFit) -> bool:
    """Whether the fit leaves more than noise and small errors of the hardware would."""
    spare = fit.degrees_of_freedom
    return fit.misfit > spare + 3 * math.sqrt(spare) + _TOLERANCE / 5 * fit.data.total


def free_fit(fit: PathFit, expected: int) -> PathFit:
    """The same samples, fitted anew with a free phase in every slot."""
    return select_order(no_paths(fit.data, fit.model._replace(carrier="free")), expected)


def _offset_fit(fit: PathFit, expected: int) -> PathFit:
    """The same samples, fitted anew with a carrier offset."""
    data, empty = fit.data, no_paths(fit.data, fit.model._replace(carrier="locked"))
    bins = _PADDING * data.slots
    _, power, precision = excess_power(empty)  # whatever the offset, these say which cells are worth trying
    tried = _MOST_BINS // max(bins, len(data.bs_gains))
    cells = np.argsort(-(power**2 * precision).ravel(), kind="stable")[:tried]
    rows, columns = np.divmod(cells, len(data.ms))
    matches = data.bs_gains.T[rows].conj() * data.matched(data.y).T[columns]
    spectra = np.fft.fft(matches.reshape(len(cells), data.slots, -1).sum(axis=2), bins)
    variances = data.gain_variances(fit.model.variance).take(cells)
    best, line = divmod(first_best((abs_squared(spectra) * variances[:, None]).ravel()), bins)
    offset = math.remainder(math.tau * line / bins, math.tau)
    angles = np.concatenate([data.bs.points[rows[best]], data.ms.points[columns[best]]])
    steady = data.y * np.exp(-1j * offset * data.times)
    coordinates = data.with_delay(angles, steady, coherent=True)
    peak = Peak(coordinates, np.vdot(data.signature(coordinates), steady) * variances[best])
    model = fit.model._replace(carrier="offset", offset=offset)
    first = with_path(no_paths(data, model), peak)
    # Over a band the strongest path stands clear of the others, so they would not change its offset.
    return first if data.wide and _is_steady(first) else select_order(first, expected)


def _is_steady(fit: PathFit) -> bool:
    return abs(math.remainder(fit.model.offset, math.tau)) * fit.data.slots < _LEAST_TURN


def description_length(fit: PathFit) -> float:
    """In nats: the negative log likelihood at the fit's own error power, and the price of its unknowns."""
    data = fit.data
    # The hardware's errors are alike on all subcarriers, so more of those do not average them out.
    errors = _TOLERANCE * max(data.total, data.subcarriers * (data.total - data.count)) / data.count
    noise = max(fit.noise, errors)
    precision = math.log1p(data.total / noise)  # the price of a complex unknown
    # A path too weak to pay at this error power is as good as left out.
    prices = np.minimum(fit.collected / noise, path_threshold(data) + precision)
    length = data.count * math.log(noise) + float(prices.sum())
    if fit.model.carrier == "free":
        match = np.abs((fit.predicted.conj() * data.y).sum(axis=1))
        energies = data.total + float(abs_squared(fit.predicted).sum())
        return length + energies / noise - _log_i0(2 * match / noise) + _ODDS
    if fit.model.carrier == "offset":
        length += math.log(offset_hypotheses(data.slots)) + _ODDS / 2
    return length + fit.misfit / noise


def carrier_warnings(fit: PathFit) -> tuple[str, ...]:
    """What to tell a user who took the carrier to be locked."""
    if fit.model.carrier == "locked":
        data = fit.data
        if data.total < _STRONG_SAMPLES * data.count or fit.misfit < _MOSTLY * data.total:
            return ()
        return (
            f"the paths explain only {1 - fit.misfit / data.total:.0%} of the samples' power, and may be wrong; if the "
            "boards' carriers are not locked together, set training.coherent = false with more training.slots; "
            "otherwise raise training.slots, or calibrate the arrays",
        )
    if fit.model.carrier == "offset":
        turn = math.degrees(math.remainder(fit.model.offset, math.tau))
        return (f"{_CAUSE}; a carrier offset of {turn:+.1f}° a slot was estimated, and taken out",)
    done = f"{_CAUSE}, so the paths were fitted without phase"
    if not is_unexplained(fit):
        return (f"{done}; training.coherent = false does that from the start",)
    return (
        f"{done}. Much is still unexplained, and they may be wrong; set training.coherent = false with more "
        "training.slots, or, if the boards are locked together, calibrate the BS",
    )


def _log_i0(x: Real) -> float:
    """Σ log I₀(x), each to within 0.3."""
    return float((soft_abs(x**2) - 2 - np.log(np.maximum(x / 8.7, 1)) / 2).sum())


def repeat_warnings(repeats: Complex) -> tuple[str, ...]:
    """From outputs [repeat, beam pair] of the very same beams, which agree but for noise if the phase held."""
    first, later = repeats[0], repeats[1:]
    if np.vdot(later - first, later - first).real < 2.5 * later.size + _ODDS:  # the usual case, quickly
        return ()
    sizes = np.abs(repeats)
    noise = max(1.0, _TOLERANCE / 4 * sizes.max() ** 2, float(np.mean((sizes[1:] - sizes[0]) ** 2)) / 2)
    signal = 1 - 2 / np.maximum((sizes**2).mean(axis=0), 2)  # outputs that are all noise count for nothing
    match = later * (first.conj() * signal / noise)
    if _log_i0(np.abs(match)) - match.real.sum() < _ODDS:
        return ()
    return (f"{_CAUSE}, so the paths may be wrong; lock the boards together, or use compressive",)
