"""The closing report of paths that lie off any grid: for each, two sines and a gain."""

import numpy as np

from beamrig.antenna.array import AntennaArray
from beamrig.antenna.paths import Paths
from beamrig.protocol import feedback
from beamrig.protocol.requests import Bits
from beamrig.protocol.strategy import Setup
from beamrig_profiles.codes import nearest

_STEPS = 64  # in a beamwidth


def _sine_bits(array: AntennaArray) -> int:
    return feedback.width(round(2 * _STEPS / array.beamwidth)) if array.span else 0


def report_bits(setup: Setup, paths: int) -> int:
    """The length of a report of so many paths."""
    return paths * (_sine_bits(setup.bs) + _sine_bits(setup.ms) + feedback.GAIN_BITS)


def paths_to_bits(setup: Setup, paths: Paths) -> Bits:
    """Gains go inverted, so that the zeros which fill a short report stand for paths that are absent."""
    report: Bits = ()
    for path, gain in enumerate(feedback.gains_to_bits(paths.gain)):
        for end, sines in ((setup.bs, paths.aod_sin), (setup.ms, paths.aoa_sin)):
            bits = _sine_bits(end)
            code = int(nearest((min(max(sines[path], -1), 1) + 1) / 2 * (2**bits - 1)))
            report += feedback.to_bits(code, bits)
        report += tuple(1 - bit for bit in gain)
    return report


def paths_from_bits(setup: Setup, report: Bits) -> Paths:
    """Gains come back relative to the strongest. Any bits give some paths, or none."""
    first, second, size = _sine_bits(setup.bs), _sine_bits(setup.ms), report_bits(setup, 1)
    rows = []
    for field in (report[start : start + size] for start in range(0, len(report) - size + 1, size)):
        if any(field) and (
            gain := feedback.gain_from_bits(tuple(1 - bit for bit in field[first + second :]))
        ):
            rows.append((_sine(field[:first]), _sine(field[first : first + second]), gain))
    aod, aoa, gains = np.array(rows, dtype=np.complex128).reshape(-1, 3).T
    return Paths(aod.real, aoa.real, gains)


def _sine(bits: Bits) -> float:
    return 2 * feedback.from_bits(bits) / (2 ** len(bits) - 1) - 1 if bits else 0.0
