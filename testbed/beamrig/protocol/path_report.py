"""The closing report of paths that lie off any grid: each one's coordinates, gain and any delay."""

from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.protocol import feedback
from beamrig.protocol.requests import Bits
from beamrig.protocol.strategy import Setup
from beamrig_profiles.arrays import Ints, Real
from beamrig_profiles.codes import nearest

_STEPS = 64  # in a beamwidth: rounding then costs a pencil beam under 0.001 dB, and its gain's phase under 2°


class _Quantiser(NamedTuple):
    """Even codes for each coordinate of a path, the departure's first. Arrays are [axis]."""

    low: Real
    step: Real
    top: Ints
    bits: list[int]


@lru_cache(maxsize=8)
def _quantiser(bs: AntennaArray, ms: AntennaArray) -> _Quantiser:
    """Sines are coded from −1 to 1, and angles over the view."""
    axes = [
        (low, high, width) if view.basis is None else (-1.0, 1.0, width)
        for view in (bs.view, ms.view)
        for low, high, width in zip(view.low, view.high, view.beamwidth, strict=True)
    ]
    bits = [feedback.width(max(round(_STEPS * (high - low) / width), 2)) for low, high, width in axes]
    (low, high, _), top = np.reshape(axes, (-1, 3)).T, 2 ** np.array(bits, dtype=np.int64) - 1
    return _Quantiser(low, (high - low) / top, top, bits)


def report_bits(setup: Setup, paths: int) -> int:
    """The length of a report of so many paths.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> from beamrig.strategy import Training
    >>> setup = Setup(line_array(16), line_array(8), Training())
    >>> report_bits(setup, paths=2)
    64
    """
    return paths * (
        sum(_quantiser(setup.bs, setup.ms).bits) + feedback.GAIN_BITS + feedback.delay_bits(setup.band)
    )


def paths_to_bits(setup: Setup, paths: Paths) -> Bits:
    """The report of these paths. Directions go to 1/64 of a beamwidth, and gains to 0.5 dB and 5.6°.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> from beamrig.strategy import Training
    >>> setup = Setup(line_array(16), line_array(8), Training())
    >>> len(paths_to_bits(setup, Paths.from_angles(20, -10)))
    32
    """
    low, step, top, widths = _quantiser(setup.bs, setup.ms)
    places = setup.bs.view.coordinates(paths.departures), setup.ms.view.coordinates(paths.arrivals)
    codes = nearest((np.concatenate(places, axis=1) - low) / step).clip(0, top).astype(np.int64).tolist()
    delays = feedback.delays_to_bits(
        setup.band, np.zeros(len(paths)) if paths.delay_s is None else paths.delay_s
    )
    report: Bits = ()
    for path, gain, delay in zip(codes, feedback.gains_to_bits(paths.gain), delays, strict=True):
        for code, bits in zip(path, widths, strict=True):
            report += feedback.to_bits(code, bits)
        report += tuple(1 - bit for bit in gain)  # so that the zeros which fill a short report are no path
        report += delay
    return report


def paths_from_bits(setup: Setup, report: Bits) -> Paths:
    """Gains come back relative to the strongest. Any bits give some paths, or none.

    Examples
    --------
    >>> from beamrig.antenna import line_array
    >>> from beamrig.strategy import Training
    >>> setup = Setup(line_array(16), line_array(8), Training())
    >>> report = paths_to_bits(setup, Paths.from_angles(20, -10))
    >>> round(paths_from_bits(setup, report).listed()[0].aod_deg)
    20
    """
    low, step, _, widths = _quantiser(setup.bs, setup.ms)
    edges, size = [0, *accumulate(widths)], report_bits(setup, 1)
    codes, gains, delays, end = [], [], [], edges[-1] + feedback.GAIN_BITS
    for field in (report[start : start + size] for start in range(0, len(report) - size + 1, size)):
        if any(field) and (gain := feedback.gain_from_bits(tuple(1 - bit for bit in field[edges[-1] : end]))):
            codes.append([feedback.from_bits(field[first:last]) for first, last in pairwise(edges)])
            gains.append(gain)
            delays.append(field[end:])
    places = low + step * np.reshape(codes, (len(gains), len(widths)))
    departures, arrivals = places[:, : setup.bs.view.axes], places[:, setup.bs.view.axes :]
    paths = Paths.from_coordinates(setup.bs, setup.ms, departures, arrivals, np.array(gains, np.complex128))
    return replace(paths, delay_s=feedback.delays_from_bits(setup.band, delays)) if setup.band.wide else paths
