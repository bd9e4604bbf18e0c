"""The clustered delay lines CDL-A to E of 3GPP TR 38.901, at one frequency and one polarisation."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles.arrays import Real


def cdl_paths(draws: RandomStream, model: str) -> Paths:
    """Rays with a total power of 1, seen by lines along +y. A cluster's angles are paired at random."""
    clustered, specular, amplitudes = _model(model)
    paired = np.take_along_axis(clustered, draws.uniform(*clustered.shape).argsort(kind="stable"), axis=-1)
    aod, aoa, zod, zoa = np.concatenate([specular, paired.reshape(4, -1)], axis=1)
    return Paths(zod * aod, zoa * aoa, amplitudes * draws.phasors(len(amplitudes)))


@cache
def _model(name: str) -> tuple[Real, Real, Real]:
    """The sines [angle, cluster, ray] and [angle, specular ray], and the amplitudes, specular first."""
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    clusters, specular = (np.reshape(tables[name][kind], (-1, 5)).T for kind in ("clusters", "specular"))
    offsets = np.outer(tables["ray_offsets"], [1, -1]).ravel()
    angles = clusters[1:, :, None] + np.outer(tables[name]["spreads"], offsets)[:, None]
    shared = np.repeat(10 ** (clusters[0] / 10) / len(offsets), len(offsets))
    powers = np.concatenate([10 ** (specular[0] / 10), shared])
    return np.sin(np.radians(angles)), np.sin(np.radians(specular[1:])), np.sqrt(powers / powers.sum())
