"""Arrays with known errors, and receivers with the faults that bring-ups meet."""

import numpy as np

from beamrig import load_experiment
from beamrig.channels.element_errors import element_errors
from beamrig_drivers import Capture
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_profiles import Beams, load_profile

ERRORS = {"emulator.phase_error_uniform": True, "emulator.gain_error_db": 1.0}
JUMPS = {"emulator.phase_jumps": True}
POWERS = {"training.coherent": False, **JUMPS}
PHASER = {"bs.profile": "horn", "ms.profile": "cn0566"}


def faulty(*parts, seed=0):
    """An experiment with phase errors round the circle at both ends."""
    return load_experiment(None, {"seed": seed, **ERRORS} | {k: v for part in parts for k, v in part.items()})


def missed(found, experiment):
    """(degrees, dB) by which each live element's error is missed, apart from a common factor."""
    true = element_errors(experiment.emulator, found.end, len(found.elements), experiment.seed)
    return apart(found.errors[true != 0], true[true != 0])


def apart(found, true):
    ratio = found / true * (np.vdot(true, true) / np.vdot(true, found))
    return np.degrees(np.angle(ratio)), 20 * np.log10(abs(ratio))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def heard(angle_deg, order=slice(None), profile="cn0566"):
    """[element]: a source at that angle, as heard by elements that are wired in that order."""
    return np.exp(2j * np.pi * load_profile(profile).positions[order] * np.sin(np.radians(angle_deg)))


class Miswired:
    """A simulated receiver whose phase codes pass through `codes`, and whose words through `words`."""

    def __init__(self, device, codes, words):
        self._device, self._codes, self._words = device, codes, words

    def __getattr__(self, name):
        return getattr(self._device, name)

    def store(self, entries, beams):
        phase = self._codes(beams.phase.astype(int)).astype(np.uint16)
        self._device.store(entries, Beams(phase, beams.gain, beams.baseband))

    def capture(self, pacing):
        taken = self._device.capture(pacing)
        return Capture(taken.first, self._words(taken), taken.flags, taken.ticks)


def phaser(channel, codes=lambda phase: phase, words=lambda taken: taken.words):
    """The `bs` and `ms` arguments for a horn and a CN0566 whose elements hear `channel`."""
    bs, ms = simulated_link(load_profile("horn"), load_profile("cn0566"), Scene(channel[:, None]))
    return {"bs": bs, "ms": Miswired(ms, codes, words)}


def mirrored(phase):
    return -phase % 128


def stale():
    """Words that are one slot old."""
    held = []

    def words(taken):
        late = np.concatenate([held.pop() if held else taken.words[:1], taken.words[:-1]])
        held.append(taken.words[-1:])
        return late

    return words
