"""Explains a measured pattern: how far it is from the prediction, and whether a usual mistake fits it better.

A mistake turns the model's response a(u) into T(a(u)): its conjugate for a wrong phase sign, or a permutation
for a wrong element order. A calibration made at u₀ with that mistake takes T(a(u₀))/a(u₀) for element errors. It
so hides the mistake at u₀, and only the turn from there to the source shows it. Each candidate's magnitudes are
held against the measured ones at their best scale, and its misfit is the fraction of the power that is left over.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, from_angles
from beamrig.antenna.field_of_view import mesh
from beamrig.calibration.analog_link import responses
from beamrig.calibration.lobes import Lobes, lobes_of
from beamrig_profiles.arrays import Complex, Ints, Real

Verdict = Literal["matches", "mirrored", "order", "elsewhere", "stale", "unexplained"]
Angles = tuple[float, float]
"""Azimuth and elevation, in degrees."""
Mistake = Callable[[Complex], Complex]

_SLACK = math.radians(2)  # how far a source may stand from where it is said to be
_CLOSE, _GOOD, _FAIR = 0.025, 0.06, 0.2  # the misfits that phase errors of 10°, 15° and 30° rms leave
_EXACT = 1e-3  # a misfit that the search's own steps can leave
_BETTER = 4  # how many times less a mistake must miss than the prediction does
_AS_GOOD = 1.3  # of mistakes within this factor of the least misfit, the likeliest is named
_SIDELOBE_ERROR_DB = 6  # phase errors of 10° rms on 8 elements stay below this
_LOWEST_LOBE, _ABOVE_NOISE = 1e-3, 30  # lobes count above −30 dB, and 15 dB above the noise
_CHIP = 4  # channels of the usual beamformer chip


class Scan(NamedTuple):
    """Beams `weights` [beam, element], steered to the `mesh` of `ticks` and taken in `order`, gave `magnitudes`.

    noise: the fraction of their power that is noise. calibrated_at: where `array` was calibrated, if that is known.
    """

    array: AntennaArray
    weights: Complex
    ticks: tuple[Real, Real]
    order: Ints
    magnitudes: Real
    noise: float
    calibrated_at: Directions | None

    def predicted(self, coordinates: Real, mistake: Mistake = np.asarray) -> Real:
        """[beam, source]: the magnitudes for a source at each of the array's coordinates [source, axis]."""
        heard = mistake(self.array.ideal.steering(coordinates))
        if self.calibrated_at is not None:
            there = responses(self.array.ideal, self.calibrated_at)
            heard = heard * np.divide(
                there, mistake(there), out=np.zeros_like(there), where=mistake(there) != 0
            )
        return np.abs(
            self.weights @ (heard if self.array.errors is None else self.array.errors[:, None] * heard)
        )

    def scaled(self, magnitudes: Real) -> Real:
        """To the measured total power."""
        return np.asarray(magnitudes * np.linalg.norm(self.magnitudes) / (np.linalg.norm(magnitudes) or 1))

    def lobes(self, magnitudes: Real, source: Angles) -> Lobes:
        return lobes_of(
            *self.ticks, self.scaled(magnitudes) ** 2, source, math.degrees(self.array.view.beamwidth.min())
        )


class Explanation(NamedTuple):
    """`misfit` is the fraction of the measured power that `magnitudes` [beam] miss, beyond the noise."""

    verdict: Verdict
    text: str
    misfit: float
    magnitudes: Real


class Deviation(NamedTuple):
    """How far a scan is from the prediction, for the source that fits best near the given one."""

    misfit: float
    sidelobe_error_db: float
    null_shift_deg: float | None

    def __str__(self) -> str:
        nulls = "" if self.null_shift_deg is None else f" and nulls by up to {self.null_shift_deg:.1f}°"
        return (
            f"the prediction misses {self.misfit:.1%} of the power, with sidelobes off by up to "
            f"{abs(self.sidelobe_error_db):.1f} dB{nulls}"
        )


def written(angles: Angles, form: str, with_elevation: bool) -> str:
    return f"{angles[0]:{form}}°" + f", elevation {angles[1]:{form}}°" * with_elevation


def explain(
    scan: Scan, source: Angles, peak: Angles, mended: bool, hidden: bool
) -> tuple[Explanation, Deviation]:
    """The prediction, unless a mistake fits far better. Either way, the text gives the size of the misfit.

    mended: a calibration brought this pattern to the prediction. hidden: at this angle it would hide a mistake too.
    """
    plain = _fitted(scan, "matches", "", source)
    measured, expected = (scan.lobes(each, source) for each in (scan.magnitudes, plain.magnitudes))
    floor = max(_LOWEST_LOBE * measured.powers.max(), _ABOVE_NOISE * scan.noise * np.mean(scan.magnitudes**2))
    deviation = Deviation(
        plain.misfit, measured.sidelobe_error_db(expected, floor), measured.null_shift_deg(expected, floor)
    )
    close = plain.misfit < _GOOD and abs(deviation.sidelobe_error_db) < _SIDELOBE_ERROR_DB
    cleared = plain._replace(verdict="unexplained", text=f"{deviation}, which the calibration mends")
    if mended and not (close or hidden):  # on a few elements, their errors can resemble a mistake by chance
        return cleared, deviation
    if best := _best_mistake(scan, source, peak, plain):
        text = (
            f"{best.text}. That misses {best.misfit:.1%} of the power, and the prediction {plain.misfit:.1%}"
        )
        if scan.array.errors is None and best.misfit >= _CLOSE:
            text += "; element errors can look like this too, so calibrate first"
        return best._replace(text=text), deviation
    if close:
        roughly = "roughly " * (
            plain.misfit > _CLOSE or abs(deviation.sidelobe_error_db) > _SIDELOBE_ERROR_DB / 2
        )
        return plain._replace(text=f"the pattern is {roughly}as predicted: {deviation}"), deviation
    if mended:
        return cleared, deviation
    pointed = plain.misfit < _FAIR and from_angles(*peak)[0] @ from_angles(*source)[0] > math.cos(2 * _SLACK)
    remedy = (
        "calibrate the array" if scan.array.errors is None else "look for reflections, and calibrate again"
    )
    text = f"{'the beam points the right way, but ' * bool(pointed)}{deviation}. No usual mistake explains it; {remedy}"
    return plain._replace(verdict="unexplained", text=text), deviation


def _best_mistake(scan: Scan, source: Angles, peak: Angles, plain: Explanation) -> Explanation | None:
    if plain.misfit <= scan.noise + _EXACT:
        return None
    mirrored = (
        "the pattern is mirrored: the phase sign is wrong (or I and Q are swapped), the element order is reversed, "
        "or the source stands on the other side; a positive angle lies towards the high-numbered elements"
    )
    lagged = np.empty_like(plain.magnitudes)
    lagged[scan.order] = plain.magnitudes[np.roll(scan.order, 1)]
    stale = "each sample fits the beam before its own: the capture buffer is stale, or beams are strobed late"
    rivals = [
        _fitted(scan, "mirrored", mirrored, source, np.conj),
        Explanation("stale", stale, max(_misfits(scan, lagged[:, None])[0], 0), lagged),
    ]
    for text, order in _orders(scan.array):
        text = f"the pattern fits a wrong element order: {text}"
        rivals.append(_fitted(scan, "order", text, source, partial(np.take, indices=order, axis=0)))
    upright = len(scan.ticks[1]) > 1
    elsewhere = (
        f"the pattern fits a source near {written(peak, '+z.0f', upright)}, not {written(source, '+g', upright)}; "
        "check that angle, the element spacing and the carrier, and the angle given to any calibration"
    )
    rivals.append(_fitted(scan, "elsewhere", elsewhere, peak))
    least = min(rival.misfit for rival in rivals)
    best = next(rival for rival in rivals if rival.misfit <= _AS_GOOD * least + scan.noise)
    return (
        best if best.misfit < _FAIR and plain.misfit > _BETTER * best.misfit + scan.noise + _EXACT else None
    )


def blind(array: AntennaArray, source: Angles, calibrated_at: Directions | None) -> bool:
    """Whether, along some axis, the source is within half a beamwidth and its slack of where all wirings look alike."""
    view = array.view
    if calibrated_at is None and view.basis is None:
        return False  # only a flat array has a direction in which its elements all respond alike
    alike = view.coordinates(from_angles(0) if calibrated_at is None else calibrated_at)
    turn = view.difference(view.coordinates(from_angles(*source)), alike)
    return bool((np.abs(turn) < view.beamwidth / 2 + _SLACK).any())


def _fitted(
    scan: Scan, verdict: Verdict, text: str, near: Angles, mistake: Mistake = np.asarray
) -> Explanation:
    """For the best source within the slack: sought in thirds of a beamwidth, then in thirds of that, and again."""
    view = scan.array.view
    best = given = view.coordinates(from_angles(*near))[0]
    slack = np.full(view.axes, _SLACK)
    counts = np.minimum(np.ceil(3 * slack / view.beamwidth), 256 if view.axes == 1 else 4)
    steps = slack / counts
    for _ in range(3):
        tried = best + steps * mesh([np.arange(-count, count + 1) for count in counts])
        tried = np.clip(tried, given - slack, given + slack)
        magnitudes = scan.predicted(tried, mistake)
        misfits = _misfits(scan, magnitudes)
        best, steps, counts = tried[misfits.argmin()], steps / 3, np.full(view.axes, 2)
    return Explanation(verdict, text, max(float(misfits.min()), 0), magnitudes[:, misfits.argmin()])


def _misfits(scan: Scan, candidates: Real) -> Real:
    """[candidate], of magnitudes [beam, candidate] at their best scales. Noise may take one below 0."""
    powers = np.sum(candidates**2, axis=0) * (scan.magnitudes @ scan.magnitudes)
    return np.asarray(1 - (scan.magnitudes @ candidates) ** 2 / np.where(powers > 0, powers, 1) - scan.noise)


def _orders(array: AntennaArray) -> list[tuple[str, Ints]]:
    """The usual wrong orders, each with its description."""
    count, rf = array.elements, array.profile.rf
    whole = np.arange(count)
    orders = [("it is reversed", whole[::-1])]
    grid = whole.reshape(array.profile.array.rows or 1, -1)
    if min(grid.shape) > 1:
        snake = np.where(np.arange(len(grid))[:, None] % 2, grid[:, ::-1], grid)
        orders += [
            ("the columns are reversed, or the source stands on the other side", grid[:, ::-1].ravel()),
            ("the rows are reversed, or the elevation has the other sign", grid[::-1].ravel()),
            ("the elements are numbered along the columns, not the rows", grid.T.ravel()),
            ("the elements are numbered along the columns, not the rows", np.argsort(grid.T.ravel())),
            ("every second row runs backwards", snake.ravel()),
        ]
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
