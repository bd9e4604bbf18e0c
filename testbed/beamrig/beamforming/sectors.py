"""The beams of `training.beam_design = "paper"`: the paper's ideal, and what a line with one chain makes of it.

Boards hold these codes and recordings depend on them, so they must not change.
"""

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import plane_waves
from beamrig.antenna.field_of_view import Coordinates, mesh
from beamrig.beamforming.sector_loss import descend, search, sector_loss_for
from beamrig.beamforming.shifters import Shifters, paired_phases, pencil_weights
from beamrig.beamforming.tiling import Sectors
from beamrig.numerics.ties import round_off
from beamrig_profiles import Beams
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import rf_codes

_RIDGE = 0.01  # changes nothing at λ/2, and keeps a denser array from turning superdirective
_PROJECTIONS = 30  # after these, a chirp's pattern hardly flattens further


def design_grid(array: AntennaArray, finest: Sectors) -> Coordinates:
    """The directions of A_D: the sectors' centres, each split evenly if there are too few to fix the weights."""
    view = array.view
    if view.axes == 1:
        splits = np.array([-(-array.elements // len(finest.centres))])
    else:
        splits = np.ceil(finest.widths / view.beamwidth - 1e-6).astype(np.int64)
    offsets = mesh([np.arange(split) - (split - 1) / 2 for split in splits]) * (finest.widths / splits)
    points: Coordinates = finest.centres[:, None] + offsets
    return points.reshape(len(finest.centres) * len(offsets), view.axes)


def ideal_beams(array: AntennaArray, grid: Coordinates, sectors: int) -> Complex:
    """[sector, element]: (A_D·A_Dᴴ)⁻¹·A_D·G, which solves eq. (21) of Alkhateeb et al. (2014) by least squares.

    G is 1 at a sector's directions and 0 elsewhere. `grid` lists them sector after sector.
    """
    responses = array.ideal.steering(grid).conj()
    gram = responses @ responses.conj().T + _RIDGE * len(grid) * np.eye(array.elements)
    return np.linalg.solve(gram, responses.reshape(array.elements, sectors, -1).sum(axis=2)).T.astype(complex)


def analog_beams(array: AntennaArray, sines: Real, sectors: int, chains: range | None = None) -> Beams:
    """A line's beams for so many sectors of the directions `sines`, on some or all of its chains summed.

    A sector no wider than the array's own beam gets a steered beam at full gain. Wider ones start as a flattened
    chirp, and are then tuned together on the calibrated array.
    """
    shifters, centres = Shifters.of(array, chains), sines.reshape(sectors, -1).mean(axis=1)
    assert array.places is not None
    positions, elements = array.places[shifters.elements, 0], shifters.elements
    weights = (
        _flattened_chirp(positions, array.view.span[0] / sectors)
        * pencil_weights(array, centres)[:, elements]
    )
    loss = sector_loss_for(array, elements, positions, centres)
    if loss and sectors < len(positions):
        weights = descend(loss, weights, shifters.floor)
    if shifters.paired:
        return shifters.beams(rf_codes(array.profile, paired_phases(weights))[0].astype(np.int64))
    return shifters.beams(
        search(loss, shifters, weights) if loss and shifters.coarse else shifters.nearest(weights)
    )


def _flattened_chirp(positions: Real, width: float) -> Complex:
    """Unit phasors whose pattern covers `width` in sin(angle) round broadside.

    The chirp is projected in turn on the wanted pattern and on constant modulus (Gerchberg and Saxton, 1972).
    """
    centred, length = positions - positions.mean(), float(np.ptp(positions))
    if width * length <= 1 + 1e-9:
        return np.ones(len(positions), dtype=np.complex128)
    sines = np.linspace(-width / 2, width / 2, 4 * int(width * length + 1e-9) + 5)
    responses = plane_waves(centred[:, None], sines[:, None])
    weights = np.exp(1j * np.pi * width / length * centred**2)
    for _ in range(_PROJECTIONS):
        wanted = np.exp(1j * np.angle(round_off(weights @ responses)))
        weights = np.exp(1j * np.angle(round_off(responses.conj() @ wanted)))
    return np.asarray(weights)
