"""The directions that a found one cannot be told from, whatever strategy found it.

Some come with the kind of array, and hold in every run: a line sees a whole cone alike, and a flat array's back
is a mirror image of its front. Those are `notes`. Others hit only some directions or boards, and are `warnings`:
a grating lobe, and the mirror image that the beams of 1-bit phase shifters have.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamrig.antenna.ambiguity import grating_steps
from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions, from_angles, to_angles
from beamrig.antenna.paths import Path
from beamrig.link.plan import Plan
from beamrig.protocol.requests import Listen, Transmit
from beamrig_profiles import Beams

_BACK_LOBE = 0.01  # elements that hear the back with less than this of the front's power tell the two apart
_MIRROR_MISFIT = 0.05  # beams whose gains at two directions differ by less, in power, confuse them
_DISTINCT = 0.5  # responses that correlate by more than this lie in one main lobe
_MOST_LISTED = 4
_SLACK = 1e-6  # in a sine, for rounding
_BACKWARDS, _OPPOSITE = np.array([-1, 1, 1]), np.array([1, -1, -1])

Angles = tuple[float, float | None]
"""Azimuth and elevation in degrees, as in a Path."""


class Ambiguities(NamedTuple):
    notes: list[str]
    warnings: list[str]


class _End(NamedTuple):
    """beams: those whose outputs were all that the training saw of this end; None if it saw each chain.

    sign: −1 where the result reports the angles negated.
    """

    array: AntennaArray
    name: str
    angles: list[Angles]
    beams: Beams | None
    sign: int


def ambiguities(
    plan: Plan, paths: tuple[Path, ...], last: tuple[Transmit | None, Listen] | None
) -> Ambiguities:
    """Of the paths that a training found. Its `last` requests stand for the beams that it used."""
    sent, heard = (request and request.beams for request in last or (None, None))
    if plan.ms.profile.rf.phase_bits == 1 and plan.ms.chains > 1 and plan.outputs() is None:
        heard = None
    sign = -1 if plan.experiment.channel.convention == "hermitian" else 1
    ends = (
        _End(plan.bs, "departure", [(path.aod_deg, path.aod_el_deg) for path in paths], sent, sign),
        _End(plan.ms, "arrival", [(path.aoa_deg, path.aoa_el_deg) for path in paths], heard, 1),
    )
    found = Ambiguities([], [])
    for end in ends:
        if paths:
            found.notes.extend(_by_kind(end))
        for angles in dict.fromkeys(end.angles) if _may_confuse(end) else ():
            found.warnings.extend(_by_direction(end, angles))
    return found


def _may_confuse(end: _End) -> bool:
    """A quick test, which spares most runs a look at each path.

    A flat array's grating lobe is a real direction only for paths far enough from broadside.
    """
    array, view = end.array, end.array.view
    if not view.axes or array.places is None or array.profile.rf.phase_bits == 1:
        return bool(view.axes)
    ahead = (math.cos(math.radians(azimuth)) * math.cos(math.radians(up or 0)) for azimuth, up in end.angles)
    return any(math.sqrt(1 - along**2) > _nearest_lobe(array) - 1 - _SLACK for along in ahead)


@lru_cache(maxsize=8)
def _nearest_lobe(array: AntennaArray) -> float:
    """The least step in sines from a direction to its grating lobe."""
    assert array.places is not None
    return float(np.linalg.norm(grating_steps(array.places), axis=1).min(initial=np.inf))


def _by_kind(end: _End) -> list[str]:
    array, board = end.array, end.array.profile.name
    if array.profile.rf.fixed_beams:
        return [
            f"{board} has fixed beams: only a table with directions tells its {end.name}, and only among those"
        ]
    if not array.view.axes:
        return [f"{board} is one antenna, and measures no {end.name}"]
    if array.places is None:
        cut = f"{board} measures no elevation: each {end.name} is taken to lie at {array.view.cut_deg:g}°"
        return [cut] if array.view.axes == 1 else []
    if array.view.axes == 1:
        return [
            f"{board} is a line: each {end.name} may lie anywhere on a cone round it, above, below or behind"
        ]
    if array.isotropic or any(_hears_behind(array, _direction(angles)) for angles in end.angles):
        return [f"{board} is flat, and hears behind it too: each {end.name} may lie at 180° less its azimuth"]
    return []


def _hears_behind(array: AntennaArray, direction: Directions) -> bool:
    both = np.concatenate([direction, direction * _BACKWARDS])
    if not array.covers(both).all():
        return True  # nothing says that it does not
    front, back = np.linalg.norm(array.response(both), axis=0) ** 2
    return bool(back > _BACK_LOBE * front)


def _by_direction(end: _End, angles: Angles) -> list[str]:
    array, warnings = end.array, []

    def confusion(others: Directions) -> str:
        shown = [
            _shown(direction, angles[1] is not None, end.sign) for direction in (*_direction(angles), *others)
        ]
        more = f" or {len(others) - _MOST_LISTED} more" if len(others) > _MOST_LISTED else ""
        listed = " or ".join(shown[1 : 1 + _MOST_LISTED])
        return f"{array.profile.name} cannot tell the {end.name} at {shown[0]} from {listed}{more}"

    if len(others := _lookalikes(array, angles)):
        cause = "has a grating lobe" if array.places is not None else "responds alike"
        keys = "training.azimuth_deg" + " and training.elevation_deg" * (array.view.axes == 2)
        warnings.append(f"{confusion(others)}, where it {cause}; narrow {keys} to where the paths can be")
    if array.profile.rf.phase_bits == 1 and end.beams and _mirrored(array, end.beams, _direction(angles)):
        warnings.append(
            f"{confusion(_direction(angles) * _OPPOSITE)}, since beams of 1-bit phases have a mirror image; "
            "use 2 phase bits or more, or narrow training.azimuth_deg to one side"
        )
    return warnings


@lru_cache(maxsize=1024)  # strategies with a grid find the same few directions in every trial of a sweep
def _lookalikes(array: AntennaArray, angles: Angles) -> Directions:
    view = array.view
    return view.directions(array.lookalikes(view.coordinates(_direction(angles))[0]))


def _mirrored(array: AntennaArray, beams: Beams, direction: Directions) -> bool:
    """Whether the beams have the same gains at the direction opposite the boresight, as real weights do."""
    both = array.view.coordinates(np.concatenate([direction, direction * _OPPOSITE]))
    responses = array.steering(both)
    own, mirror = responses.T
    if not array.view.contains(both)[1] or abs(np.vdot(own, mirror)) >= _DISTINCT * np.vdot(own, own).real:
        return False
    here, there = np.abs(array.shapes(beams).weights @ responses).T
    return bool(((here - there) ** 2).sum() < _MIRROR_MISFIT * (here**2).sum())


def _direction(angles: Angles) -> Directions:
    return from_angles(angles[0], angles[1] or 0.0)


def _shown(direction: Directions, raised: bool, sign: int) -> str:
    azimuth, elevation = (sign * angle.item() for angle in to_angles(direction[None]))
    return f"({azimuth:+z.1f}°, {elevation:+z.1f}°)" if raised else f"{azimuth:+z.1f}°"
