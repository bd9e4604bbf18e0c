"""Measures patterns on a turntable: each beam's level, or each element's complex response, in every direction.

Elements are not switched off one by one, which few boards can do. In each direction all of them listen through random
phases, and their responses are fitted to the outputs as in calibration, from complex outputs or from powers alone.

A scan begins and ends facing the other end, with a reference: the outputs of fixed random beams, which change quickly
with the angle. The two show whether the level drifted or the table slipped. A resumed scan measures the reference
again. That shows whether the table's zero has moved, as it does when its controller is reset, and gives the factor that
joins the new readings to the old.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamrig.calibration.analog_link import AnalogLink, board_beams, random_beams
from beamrig.calibration.fitting import coherent_fit, power_fit
from beamrig.calibration.probing import best_far_beam, why_powers_fail
from beamrig.calibration.repeats import follows_beam, no_signal_error, phase_holds
from beamrig.calibration.scan_files import Journal, Measure, Row, Start, complex_of, pairs_of
from beamrig.calibration.turntable import HOME, Turntable
from beamrig.numerics.random_streams import RandomStream
from beamrig.protocol.requests import Listen, Transmit
from beamrig_drivers.positioners.base import Pose
from beamrig_profiles import BeamrigError, Beams, DeviceError, InputError
from beamrig_profiles.arrays import Complex

_COMPLEX_PROBES, _POWER_PROBES = 3, 8  # for each element; 1 and 4 are the least that can fix the responses
_FEWEST_PROBES = 32  # a small array's reference must still tell one angle from another
_SCATTER_MARGIN = 2.0  # times the reference's own scatter
_SURELY_SAME = 0.02  # a mismatch below this needs no second opinion
_SLIPPED = 0.25  # as from a turn of a sixth of a beamwidth; unrelated angles give 0.6
_NO_FIT = 0.2  # of the power; good shifters leave 0.01
_DRIFT_DB = 0.5


@dataclass
class Scanner:
    """`beams` are those to measure, or None for the elements. `settings` stands for all that must not change."""

    link: AnalogLink
    table: Turntable
    journal: Journal
    beams: Beams | None
    settings: str
    coherent: bool

    def __post_init__(self) -> None:
        own = self.link.own
        count = max(_POWER_PROBES * own.elements, 2 * _FEWEST_PROBES)
        self._probes = random_beams(own, RandomStream("turntable"), count)
        self._few = max(_COMPLEX_PROBES * own.elements * (self.beams is None), _FEWEST_PROBES)
        self._scale: complex = 1

    @property
    def measure(self) -> Measure:
        return "elements" if self.beams is None else "beams"

    def _outputs(self, own: Beams, far: tuple[int, ...]) -> Complex:
        """[beam]. Without phase, a meter's are its readings in √mW, with nothing taken off."""
        link, rows = self.link, np.arange(len(own))
        ends = [(own, rows), (board_beams(link.far, np.array([far], np.uint16)), 0 * rows)]
        sending, listening = ends if link.end == "bs" else ends[::-1]
        samples = link.sequencer.measure("calibration", Transmit(*sending, link.power_db), Listen(*listening))
        if link.sequencer.readings and not self.coherent:
            return np.asarray(10 ** (link.sequencer.readings.last_db / 20), np.complex128)
        receiver = link.own if link.end == "ms" else link.far
        outputs = (samples * receiver.shapes(listening[0]).baseband[listening[1]]).sum(axis=1)
        return np.asarray(outputs if self.coherent else np.abs(outputs), np.complex128)

    def _probed(self, count: int, far: tuple[int, ...]) -> Complex:
        return self._outputs(board_beams(self.link.own, self._probes.phase[:count]), far)

    def _begin(self) -> Start:
        link = self.link
        self.table.move(HOME)
        far = tuple(best_far_beam(link).phase[0].tolist())
        passes = np.array([self._probed(self._few, far) for _ in range(2)])
        if self.coherent and not phase_holds(passes):
            self.coherent = False
            passes = np.array([self._probed(self._few, far) for _ in range(2)])
        if not follows_beam(passes if self.coherent else passes.real):
            raise no_signal_error(passes, link.end, link.own.profile.name)
        if self.beams is None and not self.coherent and (why := why_powers_fail(link.own.profile)):
            raise InputError(f"the receiver gives no steady phase, and {why}; use a network analyser")
        if self.coherent and coherent_fit(self._probes.weights[: self._few], passes).misfit > _NO_FIT:
            raise BeamrigError(
                f"the outputs do not follow the codes as the profile of {link.own.profile.name} says; beamrig "
                "calibrate tells why, such as a mirrored phase sign"
            )
        start = Start(
            measure=self.measure,
            settings=self.settings,
            coherent=self.coherent,
            far=far,
            reference=pairs_of(passes.mean(axis=0)),
            scatter=_compared(passes[0], passes[1])[1],
        )
        self.journal.add(start)
        return start

    def _check_reference(self, start: Start) -> tuple[complex, float]:
        self.table.move(HOME)
        return _compared(complex_of(start.reference), self._probed(self._few, start.far))

    def _resume(self, start: Start) -> None:
        """Tries the positioner's own zero, and then the place where the table was left."""
        if start.coherent and not self.coherent:
            raise InputError(
                f"{self.journal.folder} was measured with phase; use that receiver, or a new folder"
            )
        self.coherent, left = start.coherent, self.journal.heading
        found = {HOME: self._check_reference(start)}
        if left != HOME and found[HOME][1] > max(_SCATTER_MARGIN * start.scatter, _SURELY_SAME):
            self.table.rezero(left)
            found[left] = self._check_reference(start)
        zero = min(found, key=lambda pose: found[pose][1])
        self.table.rezero(zero)
        self._scale, mismatch = found[zero]
        if mismatch > _SLIPPED + start.scatter:
            raise DeviceError(
                f"at zero the array does not hear what it did when {self.journal.folder} was begun; turn it to face "
                "the other end as it did then and run again, or scan into a new folder"
            )

    def _responses(self, start: Start) -> Complex:
        """[element]. Powers leave a common phase free, which is set so that element 0 has none."""
        count = self._few if self.coherent else self._probes.size
        outputs = self._probed(count, start.far) * self._scale
        size = float(np.sqrt(np.mean(np.abs(outputs) ** 2)))
        if np.ptp(outputs.real) == 0:  # nothing but a detector's floor
            return np.zeros(self.link.own.elements, np.complex128)
        if self.coherent:
            return coherent_fit(self._probes.weights[:count], outputs[None]).x
        noise = min(
            start.scatter**2 * float(np.mean(np.abs(complex_of(start.reference)) ** 2)) / size**2, 0.5
        )
        responses = size * power_fit(self._probes.weights, outputs[None] / size, noise).x
        return np.asarray(responses * np.exp(-1j * np.angle(responses[0])))

    def scan(
        self, directions: dict[tuple[float, float], Pose], progress: Callable[[int, int], None]
    ) -> list[str]:
        """Measures, each at its pose, the directions that the journal lacks, and gives remarks on how it went."""
        poses = {each: pose for each, pose in directions.items() if each not in self.journal.rows}
        self.table.tilts = any(elevation for _, elevation in (*directions, *self.journal.rows))
        if (start := self.journal.start) is None:
            start = self._begin()
        else:
            self._resume(start)
        progress(len(directions) - len(poses), len(directions))
        in_order = sorted(poses, key=lambda direction: (-direction[1], poses[direction][0]))
        for done, (azimuth, elevation) in enumerate(in_order, len(directions) - len(poses) + 1):
            self.table.move(poses[azimuth, elevation])
            if self.beams is None:
                values = self._responses(start)
            else:
                values = self._outputs(self.beams, start.far) * self._scale
            self.journal.add(Row(azimuth_deg=azimuth, elevation_deg=elevation, values=pairs_of(values)))
            progress(done, len(directions))
        return self._remarks(start)

    def _remarks(self, start: Start) -> list[str]:
        scale, mismatch = self._check_reference(start)
        if mismatch > _SLIPPED + start.scatter:
            return [
                "back at zero the array does not hear what it did at first, so the table has slipped or something "
                "has moved; check its motor's current and its cables, and scan into a new folder"
            ]
        drift_db = 20 * math.log10(abs(self._scale / scale))
        if abs(drift_db) > _DRIFT_DB + 20 * math.log10(1 + start.scatter / 2):
            return [
                f"the level drifted by {drift_db:+.1f} dB during the scan; let the equipment warm up first"
            ]
        return []


def _compared(reference: Complex, again: Complex) -> tuple[complex, float]:
    """The factor that takes `again` to `reference`, and the rms difference that remains, over the rms output."""
    size, size_again = np.linalg.norm(reference), np.linalg.norm(again)
    if not (size and size_again):
        return 1, math.sqrt(2)
    scale = complex(size / size_again * np.exp(1j * np.angle(np.vdot(again, reference))))
    return scale, float(np.linalg.norm(again * scale - reference) / size)
