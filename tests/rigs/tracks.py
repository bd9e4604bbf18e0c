"""A small link whose tracks are quick, and plain readers of a track's folder."""

import csv

import numpy as np

import beamrig
from support import sets

SMALL = {
    "bs.elements": 16,
    "ms.elements": 8,
    "bs.rf_chains": 2,
    "ms.rf_chains": 2,
    "channel.paths": 2,
    "channel.azimuth_deg": [-50, 50],
    "training.strategy": "compressive",
    "training.paths": 2,
    "training.slots": 24,
    "training.snr_db": 15,
    "precoding.pilots": 16,
}
OPTIONS = sets(SMALL)


def small(**keys):
    """`keys` have two underscores for the dot; None takes one away."""
    settings = SMALL | {key.replace("__", "."): value for key, value in keys.items()}
    return beamrig.load_experiment(None, {key: value for key, value in settings.items() if value is not None})


def from_file(**keys):
    return small(channel__paths=None, channel__azimuth_deg=None, **keys)


def rows(folder):
    with (folder / "frames.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def walk(frames, blocked=()):
    """[frame, MS element, BS element]: one path that turns by 0.5° a frame, 60 dB down in the `blocked` frames."""
    sines = np.sin(np.radians(10 + 0.5 * np.arange(frames)))[:, None, None]
    channels = np.exp(1j * np.pi * sines * (np.arange(16) - np.arange(8)[:, None]))
    channels[list(blocked)] *= 1e-3
    return channels
