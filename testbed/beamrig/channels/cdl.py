"""The clustered delay lines CDL-A to E of 3GPP TR 38.901, section 7.7.1, at one polarisation.

Each cluster is 20 rays of equal power, at fixed offsets from its four mean angles. A draw pairs the offsets of the
four angles at random, and gives each ray a random phase. CDL-D and E add one specular ray, the line of sight.
The rays of a cluster share its delay, which is scaled to the delay spread as in section 7.7.3.
"""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from beamrig.antenna.paths import Paths
from beamrig.channels.frames import from_zenith
from beamrig.numerics.random_streams import RandomStream
from beamrig_profiles.arrays import Real

_SPREAD_NS = 10.0  # "very short", in table 7.7.3-1


def cdl_paths(stream: RandomStream, model: str, spread_ns: float | None = None) -> Paths:
    """The rays of `model`, "cdl-a" to "cdl-e", in the standard's frame and with a total power of 1.

    >>> len(cdl_paths(RandomStream(0), "cdl-d"))  # 13 clusters and the line of sight
    261
    """
    clustered, specular, amplitudes, delays = _tables(model)
    pairing = stream.uniform(*clustered.shape).argsort(kind="stable")
    paired = np.take_along_axis(clustered, pairing, axis=-1)
    aod, aoa, zod, zoa = np.concatenate([specular, paired.reshape(4, -1)], axis=1)
    gains = amplitudes * stream.phasors(len(amplitudes))
    delay_s = delays * (1e-9 * (_SPREAD_NS if spread_ns is None else spread_ns))
    return Paths.from_directions(from_zenith(aod, zod), from_zenith(aoa, zoa), gains, delay_s)


@cache
def _tables(model: str) -> tuple[Real, Real, Real, Real]:
    """Degrees [angle, cluster, ray] and [angle, specular ray], and amplitudes and delays [ray], specular first."""
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    clusters, specular = (np.reshape(tables[model][kind], (-1, 5)).T for kind in ("clusters", "specular"))
    offsets = np.outer(tables["ray_offsets"], [1, -1]).ravel()
    angles = clusters[1:, :, None] + np.outer(tables[model]["spreads"], offsets)[:, None]
    ray_powers = np.repeat(10 ** (clusters[0] / 10) / len(offsets), len(offsets))
    powers = np.concatenate([10 ** (specular[0] / 10), ray_powers])
    delays = np.concatenate([np.zeros(specular.shape[1]), np.repeat(tables[model]["delays"], len(offsets))])
    return angles, specular[1:], np.sqrt(powers / powers.sum()), delays
