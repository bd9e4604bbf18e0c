"""The true channel of a link with one array on a turntable."""

from collections.abc import Callable

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.directions import Directions
from beamrig.experiment import EndName
from beamrig.simulation.scenario import Scenario
from beamrig_profiles import InputError
from beamrig_profiles.arrays import Complex


def turned_channel(
    scenario: Scenario, end: EndName, pan_tilt: bool = False
) -> Callable[[float, float], Complex]:
    """H [MS element, BS element] as a function of the turntable's azimuth and elevation, in degrees.

    The angles and `pan_tilt` mean what they do for a `Positioner`.
    """
    from scipy.spatial.transform import Rotation

    paths, source = scenario.truth().paths, scenario.source
    if paths is None:
        raise InputError("a simulated turntable turns each path, and matrices have none; use a list of paths")

    def channel(azimuth_deg: float, elevation_deg: float) -> Complex:
        turn = Rotation.from_euler("z", azimuth_deg, degrees=True).as_matrix()
        tilt = Rotation.from_euler("y", -elevation_deg, degrees=True).as_matrix()
        axes = turn @ tilt if pan_tilt else tilt @ turn  # its columns are the array's x, y and z
        departures = paths.departures @ axes if end == "bs" else paths.departures
        arrivals = paths.arrivals @ axes if end == "ms" else paths.arrivals
        sent = scenario.at_ports("bs", _response(source.bs, departures))
        return np.asarray(scenario.at_ports("ms", _response(source.ms, arrivals)) * paths.gain @ sent.T)

    return channel


def _response(array: AntennaArray, directions: Directions) -> Complex:
    """[element, direction]; 0 where its pattern has nothing to say."""
    response, covered = np.zeros((array.elements, len(directions)), np.complex128), array.covers(directions)
    if covered.any():
        response[:, covered] = array.response(directions[covered])
    return response
