"""The rate counts the noise that the combiner's outputs share."""

import numpy as np
import pytest

from beamrig.beamforming.rates import link_rate


def test_mixing_the_outputs_neither_adds_nor_loses_rate():
    """Noise enters at the antennas, so a mix that can be undone leaves what the outputs tell as it was."""
    random = np.random.default_rng(0)
    channel, precoder = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((6, 8), (8, 2)))
    apart = np.linalg.qr(random.normal(size=(6, 2, 2)) @ [1, 1j])[0]
    link = apart.T @ channel @ precoder
    exact = np.log2(np.linalg.det(np.eye(2) + 3 / 2 * link @ link.conj().T).real)
    for combiner in (apart, apart @ [[1, 1], [0.2j, 0.5]]):
        assert link_rate(channel, precoder, combiner, 3) == pytest.approx(exact)
