"""Emulators served within the test's process, on loopback, with one path between them."""

import contextlib

import numpy as np
import pytest

from beamrig import load_experiment, run
from beamrig.experiment import end_profile
from beamrig_drivers import Pacing, Schedule
from beamrig_drivers.emulators.serving import serving
from beamrig_drivers.registry import front_end
from beamrig_drivers.simulator import Scene
from beamrig_profiles import encode_beams
from beamrig_profiles.codes import rx_gains_cdb

PHASER = "cn0566:ip:127.0.0.1:0"
ADAR, EDER = "adar1000:socket://127.0.0.1:0", "eder:socket://127.0.0.1:0"
STREAM = "?samples=pub:tcp://127.0.0.1:0&rate=5e5"
ONE_PATH = {"training.coherent": False, "training.paths": 1, "training.resolution": 128}


def pyadi_iio():
    """Analog Devices' client; the test or its module skips without it."""
    try:
        import adi
    except (ImportError, AttributeError, OSError, TypeError):
        pytest.skip("needs pyadi-iio and libiio0", allow_module_level=True)
    return adi


def experiment(bs="hb100", ms="cn0566", **keys):
    """`keys` have two underscores for the dot."""
    given = {key.replace("__", "."): value for key, value in keys.items()}
    return load_experiment(None, {"bs.profile": str(bs), "ms.profile": str(ms), **ONE_PATH, **given})


def response(profile, degrees):
    return np.exp(2j * np.pi * profile.positions * np.sin(np.radians(degrees)))


def emulators(trial, bs="source:", ms=PHASER, aod=0, aoa=0, power_db=30, seed=0, errors=1):
    profiles = end_profile(trial, "bs"), end_profile(trial, "ms")
    channel = np.outer(errors * response(profiles[1], aoa), response(profiles[0], aod))
    return serving((bs, ms), profiles, Scene(channel, seed), power_db)


def run_on(served, trial, **more):
    result = run(trial, bs=served.bs.uri, ms=served.ms.uri, **more)
    served.check()
    return result


@contextlib.contextmanager
def opened(uri, profile, direction="rx"):
    device = front_end(uri, "ms" if direction == "rx" else "bs")
    try:
        device.open(profile, direction)
        device.set_rf(True)
        yield device
    finally:
        device.close()


def beams_of(profile, weights):
    """From [beam, element]."""
    return encode_beams(profile, np.asarray(weights, complex)[..., None] * profile.connected)


def slot(beams, row=0, code=16):
    """Gain code 16 is 0 dB."""
    return Schedule(np.array([row]), np.array([code]), beams)


def hear(device, profile, weights, code=16):
    """[chain]: one slot's sample, in units of one antenna's noise."""
    device.load(slot(beams_of(profile, [weights]), code=code))
    words = device.capture(Pacing()).words[0].mean(axis=0)
    return words @ [1, 1j] * 10 ** (-rx_gains_cdb(profile.baseband)[code] / 2000)


def amplitude(samples):
    """[chain]: the strongest line's, by a plain FFT without its centre."""
    lines = abs(np.fft.fft(samples - samples.mean(axis=0), 8 * len(samples), axis=0))
    return lines.max(axis=0) / len(samples)
