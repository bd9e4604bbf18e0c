"""Explains a measured pattern: as predicted, or better by one of the usual mistakes of a bring-up.

A mistake in the wiring puts the element that the controller takes for number k at another position. A calibration
made with that mistake hides it at its own angle, so only the turn from there to the source follows the true position.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import degrees, from_sines, on_y_axis, plane_waves
from beamrig_profiles.arrays import Complex, Ints, Real

Verdict = Literal["matches", "mirrored", "order", "elsewhere", "stale", "unexplained"]

_SLACK_DEG = 2  # how far a source may stand from where it is said to be
_CLOSE, _GOOD, _FAIR = 0.025, 0.06, 0.2  # shares of the power that phase errors of 10°, 15° and 30° rms miss
_BETTER = 4  # how many times less a mistake must miss than the prediction does
_AS_STRONG = 0.8  # of the strongest lobe's power
_CHIP = 4  # channels of the usual beamformer chip


class Seen(NamedTuple):
    """A sweep: its beams' `weights` [beam, element], steered to `sines` and taken in `order`, gave `sizes`.

    noise: the share of the sizes' power that is noise. anchor: the sine at which `array` was calibrated, or 0.
    """

    array: AntennaArray
    weights: Complex
    sines: Real
    order: Ints
    sizes: Real
    noise: float
    anchor: float

    def fields(self, positions: Real, sines: Real) -> Real:
        """[beam, source]: the sizes for elements that really lie at `positions`, and a source at each sine."""
        heard = self.array.steering(np.array([self.anchor])) * plane_waves(
            on_y_axis(positions), from_sines(sines - self.anchor)
        )
        return np.abs(self.weights @ heard)

    def peak_deg(self, near_deg: float) -> float:
        """The middle of the strongest lobe, in sine and above its half power, since its top is flat and noisy.

        Grating lobes, and the twin that 1-bit phases make, are as strong; then it is the one nearest `near_deg`.
        """
        powers = self.sizes**2 / self.sizes.max() ** 2
        over = np.maximum(powers - 0.5, 0)
        lobes, tops = np.cumsum(over == 0), np.flatnonzero(powers >= _AS_STRONG)
        top = tops[np.abs(self.sines[tops] - math.sin(math.radians(near_deg))).argmin()]
        weights = over * (lobes == lobes[top]) * np.gradient(self.sines)
        return degrees(self.sines @ weights / weights.sum())


class Explanation(NamedTuple):
    """`misfit` is the share of the measured power that `sizes` [beam] misses, beyond the noise."""

    verdict: Verdict
    text: str
    misfit: float
    sizes: Real


def explain(seen: Seen, angle_deg: float, mended: bool = False) -> Explanation:
    """The prediction, unless a mistake fits far better.

    mended: a calibration brought this pattern to the prediction, at an angle where it can hide no mistake.
    """
    positions, peak_deg = seen.array.positions, seen.peak_deg(angle_deg)

    def tried(verdict: Verdict, text: str, places: Real, near_deg: float = angle_deg) -> Explanation:
        return _best(seen, verdict, text, seen.fields(places, _around(near_deg, positions)))

    plain = tried("matches", "the pattern is as predicted", positions)
    if mended and plain.misfit >= _GOOD:  # on a few elements, their errors can resemble a mistake by chance
        text = f"{plain.misfit:.0%} of the pattern's power is not as predicted, which the calibration mends"
        return plain._replace(verdict="unexplained", text=text)
    mirrored = (
        "the pattern is mirrored: the phase sign is wrong (or I and Q are swapped), the element order is reversed, "
        "or the source stands on the other side; a positive angle lies towards the high-numbered elements"
    )
    lagged = np.empty_like(plain.sizes)
    lagged[seen.order] = plain.sizes[np.roll(seen.order, 1)]
    stale = "each sample fits the beam before its own: the capture buffer is stale, or beams are strobed late"
    rivals = [tried("mirrored", mirrored, -positions), _best(seen, "stale", stale, lagged[:, None])]
    for text, order in _orders(seen.array):
        rivals.append(tried("order", f"the pattern fits a wrong element order: {text}", positions[order]))
    elsewhere = (
        f"the pattern fits a source near {peak_deg:+.0f}°, not {angle_deg:+g}°; check that angle, the element "
        "spacing and the carrier, and the angle given to any calibration"
    )
    rivals.append(tried("elsewhere", elsewhere, positions, peak_deg))
    least = min(rival.misfit for rival in rivals)
    best = next(rival for rival in rivals if rival.misfit <= 1.3 * least + seen.noise)  # the likelier first
    if best.misfit < _FAIR and plain.misfit > _BETTER * best.misfit + seen.noise + 1e-3:
        if seen.array.errors is not None or best.misfit < _CLOSE:
            return best
        return best._replace(text=f"{best.text}; element errors can look like this too, so calibrate first")
    if plain.misfit < _GOOD:
        return plain
    text = f"{plain.misfit:.0%} of the pattern's power is not as predicted, and no usual mistake explains it"
    if plain.misfit < _FAIR and abs(peak_deg - angle_deg) < 2 * _SLACK_DEG:
        text = f"the beam points the right way, but {text}"
    remedy = (
        "calibrate the array" if seen.array.errors is None else "look for reflections, and calibrate again"
    )
    return plain._replace(verdict="unexplained", text=f"{text}; {remedy}")


def blind(array: AntennaArray, angle_deg: float, anchor: float) -> bool:
    """Whether the source lies within half a beamwidth, and its own slack, of where every wiring looks alike."""
    turn = abs(math.sin(math.radians(angle_deg)) - anchor)
    return turn < 0.5 / max(float(np.ptp(array.positions)), 1) + math.radians(_SLACK_DEG)


def _around(angle_deg: float, positions: Real) -> Real:
    """Sines within the slack, a thirtieth of a beamwidth apart on all but the longest arrays."""
    steps = min(math.ceil(30 * math.radians(_SLACK_DEG) * np.ptp(positions)), 256)
    return np.sin(np.radians(angle_deg + np.linspace(-_SLACK_DEG, _SLACK_DEG, 2 * steps + 1)))


def _best(seen: Seen, verdict: Verdict, text: str, fields: Real) -> Explanation:
    """The best of `fields` [beam, candidate], each at its best scale."""
    shares = (seen.sizes @ fields) ** 2 / (np.sum(fields**2, axis=0) * (seen.sizes @ seen.sizes) + 1e-100)
    return Explanation(
        verdict, text, max(1 - float(shares.max()) - seen.noise, 0), fields[:, shares.argmax()]
    )


def _orders(array: AntennaArray) -> list[tuple[str, Ints]]:
    """The usual wrong orders, each with its description."""
    count, rf = array.elements, array.profile.rf
    whole = np.arange(count)
    orders = [("it is reversed", whole[::-1])]
    orders += [
        ("it is rotated by one, as between counting from 0 and from 1", np.roll(whole, n)) for n in (1, -1)
    ]
    sizes = {count // rf.chains: "subarray"} if rf.connection == "subarrays" else {}
    if count % 2 == 0:
        halves = "subarrays" if count // 2 in sizes else "halves"
        orders.append((f"the two {halves} are swapped", np.roll(whole, count // 2)))
        orders.append(("neighbours are swapped in pairs", whole ^ 1))
    for size, name in ({_CHIP: f"group of {_CHIP}"} | sizes).items():
        if 1 < size < count and count % size == 0:
            groups = whole.reshape(-1, size)
            orders.append((f"each {name} is swapped with its opposite", groups[::-1].ravel()))
            orders.append((f"it is reversed within each {name}", groups[:, ::-1].ravel()))
            for shift, words in ((1, "one"), (-1, "one"), (size // 2, "half")):
                orders.append(
                    (f"it is rotated by {words} within each {name}", np.roll(groups, shift, 1).ravel())
                )
    return orders
