"""Directions that give an array the same response: grating lobes, and the mirror images of odd shapes."""

import itertools
from collections.abc import Callable

import numpy as np

from beamrig.antenna.field_of_view import FLAT, Coordinates, FieldOfView, mesh
from beamrig_profiles.arrays import Complex, Real

Lookalikes = Callable[[Real], Coordinates]
"""From one direction [axis] to the others [direction, axis] that pass for it."""

_FULL_LOBE = 0.99  # of the main lobe's amplitude
_MOST_LOBES = 32  # on each side, along each axis: those of a spacing of 16 wavelengths
_ALIKE = 0.97  # responses that correlate by more than this pass for one another
_PER_BEAMWIDTH = 8  # on such a grid, the nearest point to a twin correlates with it by 0.985 or more
_MOST_SAMPLES = 4_000_000  # elements × directions of that grid


def grating_lobes(view: FieldOfView, places: Real) -> Lookalikes:
    """For a flat array with elements at `places` [element, axis]."""
    steps = grating_steps(places)
    return lambda direction: view.clipped((direction + steps)[view.contains(direction + steps)])


def likest_direction(
    view: FieldOfView, elements: int, steering: Callable[[Coordinates], Complex]
) -> Lookalikes:
    """For any array: a search of the view, outside the main lobe. It gives one direction or none."""
    counts = _PER_BEAMWIDTH * view.resolved
    thinning = max(elements * counts.prod() / _MOST_SAMPLES, 1) ** (1 / view.axes)
    points = mesh(view.ticks((counts / thinning).astype(np.int64)))
    responses, directions = steering(points), view.directions(points)
    responses /= np.maximum(np.linalg.norm(responses, axis=0), 1e-30)

    def search(direction: Real) -> Coordinates:
        own = steering(direction[None])[:, 0]
        apart = directions @ view.directions(direction[None])[0] < np.cos(view.beamwidth.max())
        alike = np.abs(own.conj() @ responses) * apart
        return points[[alike.argmax()]] if alike.max() > _ALIKE * np.linalg.norm(own) else points[:0]

    return search


def grating_steps(places: Real) -> Real:
    """[step, axis]: the changes of sines, up to 2 long, that leave the phases at `places` [element, axis] alike.

    Such a step turns the shortest baselines by whole turns, which gives the candidates.
    """
    baselines = places - places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    shortest: list[Real] = []
    for baseline in baselines[np.argsort(np.linalg.norm(baselines, axis=1))]:
        if np.linalg.matrix_rank(np.array([*shortest, baseline]), tol=FLAT) > len(shortest):
            shortest.append(baseline)
    if not shortest or len(shortest) < places.shape[1]:
        return np.zeros((0, places.shape[1]))
    most = [min(int(2 * np.linalg.norm(baseline) + FLAT), _MOST_LOBES) for baseline in shortest]
    turns = np.array([turn for turn in itertools.product(*(range(-n, n + 1) for n in most)) if any(turn)])
    steps = np.linalg.solve(np.array(shortest), turns.reshape(-1, len(shortest)).T).T
    return np.asarray(steps[np.abs(np.exp(2j * np.pi * steps @ places.T).mean(axis=1)) > _FULL_LOBE])
