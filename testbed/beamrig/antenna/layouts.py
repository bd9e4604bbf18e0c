"""Lines and panels from a few numbers, with no profile file."""

from typing import Any

from beamrig.antenna.array import AntennaArray, antenna_array
from beamrig.antenna.checks import count, one_real, reals
from beamrig_profiles import InputError, Profile, limits
from beamrig_profiles.geometry import ELEMENT_MODELS, SPACING
from beamrig_profiles.io.settings import validate

_PHASE_BITS = 7  # the reference boards'


def line_array(
    elements: int, spacing: float = 0.5, *, element_model: str = "isotropic", carrier_hz: float = 28e9
) -> AntennaArray:
    """An even line along y, facing +x. Element n responds with exp(+j2π·n·spacing·sin(azimuth)) on the horizon.

    This is eq. (5) of Alkhateeb et al. (2014), without its 1/√N. As a board it has one RF chain and 7 phase bits.

    Parameters
    ----------
    spacing
        In wavelengths at the carrier.
    element_model
        Each element's pattern: "isotropic", "cosine", or "tr38901" (3GPP's, of 8 dBi and 65°).
    carrier_hz
        It matters only over a band, where beams squint.

    Examples
    --------
    >>> import numpy as np
    >>> np.angle(line_array(2).response(azimuth_deg=30)[:, 0], deg=True).round().tolist()
    [0.0, 90.0]
    """
    keys = {"elements": count("elements", elements, 1, limits.ELEMENTS)}
    return _even_array(f"line-{elements}", keys, spacing, element_model, carrier_hz)


def planar_array(
    rows: int,
    columns: int,
    spacing: float | tuple[float, float] = 0.5,
    *,
    element_model: str = "isotropic",
    carrier_hz: float = 28e9,
) -> AntennaArray:
    """A grid in the y-z plane, facing +x. Element row·columns + column lies at y = column·d, z = row·d.

    Parameters
    ----------
    spacing
        d, in wavelengths at the carrier: one number, or (horizontal, vertical).
    element_model, carrier_hz
        As for `line_array`.

    Examples
    --------
    >>> planar_array(4, 8).response(azimuth_deg=[-20, 20], elevation_deg=10).shape
    (32, 2)
    """
    keys = {
        name: count(name, size, 1, limits.ELEMENTS) for name, size in (("rows", rows), ("columns", columns))
    }
    return _even_array(f"planar-{rows}x{columns}", keys, spacing, element_model, carrier_hz)


def _even_array(
    name: str, size: dict[str, int], spacing: Any, element_model: str, carrier_hz: float
) -> AntennaArray:
    steps = reals("spacing", spacing, "axis", *SPACING, "wavelengths, not metres").tolist()
    if len(steps) > len(size):
        raise InputError(f"spacing has {len(steps)} values; give one, or for a panel (horizontal, vertical)")
    if element_model not in ELEMENT_MODELS:
        raise InputError(
            f"element_model {element_model!r:.40} is unknown; give one of {', '.join(ELEMENT_MODELS)}, or name a "
            "pattern file in a profile and pass that to antenna_array"
        )
    array = {**size, "spacing_wavelengths": steps if steps[1:] else steps[0], "element_model": element_model}
    carrier_hz = one_real("carrier_hz", carrier_hz, 1e6, 1e15, "hertz, not GHz")
    board = {"name": name, "carrier_hz": carrier_hz, "array": array, "rf": {"phase_bits": _PHASE_BITS}}
    return antenna_array(validate(Profile, board))
