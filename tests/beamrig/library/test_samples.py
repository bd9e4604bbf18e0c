"""`estimate_paths` on samples that plain numpy makes."""

import numpy as np
import pytest

from beamrig import InputError
from beamrig.antenna import line_array, planar_array
from beamrig.estimation import estimate_paths

LINE, PANEL = (1, 16), (4, 4)
TRUE = [
    (1.0, 20, 10, -35, -15),
    (0.5j, -40, -20, 10, 25),
]  # gain, then departure and arrival: azimuth, elevation


def array(size):
    return planar_array(*size) if size[0] > 1 else line_array(size[1])


def wave(size, azimuth, elevation, stretch=1):
    row, column = np.indices(size).reshape(2, -1)
    azimuth, elevation = np.radians([azimuth, elevation * (size[0] > 1)])
    return np.exp(
        1j * np.pi * stretch * (column * np.cos(elevation) * np.sin(azimuth) + row * np.sin(elevation))
    )


def captured(bs, ms, slots=60, chains=(), noise=0.3, paths=TRUE):
    random = np.random.default_rng(5)
    channel = sum(gain * np.outer(wave(ms, *path[2:]), wave(bs, *path[:2])) for gain, *path in paths)
    tx = np.exp(2j * np.pi * random.random((slots, channel.shape[1])))
    rx = np.exp(2j * np.pi * random.random((slots, *chains, channel.shape[0])))
    samples = np.array([w @ channel @ f for w, f in zip(rx, tx, strict=True)])
    return channel, samples + noise * random.normal(size=(*samples.shape, 2)) @ [1, 1j] / 2**0.5, tx, rx


def error_db(found, true):
    return 20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true))


@pytest.mark.parametrize(
    ("bs", "ms", "chains", "unit"), [(LINE, LINE, (), 1), (PANEL, LINE, (2,), 1e-7), (PANEL, PANEL, (), 3e4)]
)
def test_it_finds_the_paths_and_the_channel_in_any_unit(bs, ms, chains, unit):
    channel, samples, tx, rx = captured(bs, ms, chains=chains)
    found = estimate_paths(unit * samples, tx, rx, array(bs), array(ms))
    angles = [(path.aod_deg, path.aoa_deg) for path in found.paths]
    assert found.detected and np.allclose(angles, [(20, -35), (-40, 10)], atol=0.5)
    assert found.paths[1].aod_el_deg == (pytest.approx(-20, abs=0.5) if bs == PANEL else None)
    assert error_db(found.channel, unit * channel) < -30
    assert found.noise_power == pytest.approx((0.3 * unit) ** 2, rel=0.4)


def test_over_a_band_it_finds_delays_and_follows_the_squint():
    _, _, tx, rx = captured(LINE, PANEL, slots=30)
    channel = np.zeros((8, 16, 16), complex)
    for (gain, *path), delay_s in zip(TRUE, (0.4e-9, 1.3e-9), strict=True):
        for k, offset in enumerate(np.arange(-4, 4) * 0.5e9):
            waves = wave(PANEL, *path[2:], 1 + offset / 28e9), wave(LINE, *path[:2], 1 + offset / 28e9)
            channel[k] += gain * np.exp(-2j * np.pi * offset * delay_s) * np.outer(*waves)
    noise = np.random.default_rng(1).normal(scale=0.3, size=(30, 8, 2)) @ [1, 1j]
    given = np.einsum("mi,kij,mj->mk", rx, channel, tx) + noise, tx, rx, array(LINE), array(PANEL)
    found = estimate_paths(*given, width_hz=4e9)
    assert [path.delay_ns for path in found.paths] == pytest.approx([0.4, 1.3], abs=0.01)
    assert error_db(found.channel, channel) < -30
    with pytest.raises(InputError, match="give width_hz"):
        estimate_paths(*given)


def test_magnitudes_give_the_direction_from_a_single_antenna():
    _, samples, _, rx = captured((1, 1), LINE, paths=TRUE[:1], noise=0.1)
    found = estimate_paths(abs(samples), [1], rx, line_array(1), array(LINE), coherent=False)
    assert found.paths[0].aoa_deg == pytest.approx(-35, abs=0.3)


@pytest.mark.parametrize("names", ["rx_weights", "tx_weights", "both tx_weights and rx_weights"])
def test_weights_with_the_wrong_sign_are_named(names):
    _, samples, tx, rx = captured(LINE, LINE)
    tx, rx = tx.conj() if "tx" in names else tx, rx.conj() if "rx" in names else rx
    assert f"with {names} conjugated" in estimate_paths(samples, tx, rx, array(LINE), array(LINE)).warnings[0]


def test_a_wandering_carrier_and_too_few_slots_are_warned_of():
    _, samples, tx, rx = captured(LINE, LINE)
    jumps = np.exp(2j * np.pi * np.random.default_rng(0).random(60))
    (wandering,) = estimate_paths((samples * jumps)[:, None], tx, rx, array(LINE), array(LINE)).warnings
    few = estimate_paths(samples[:3], tx[:3], rx[:3], array(LINE), array(LINE))
    assert "coherent=False" in wandering and (not few.detected or "open by" in few.warnings[-1])


def test_the_magnitudes_of_noise_are_not_detected():
    _, _, tx, rx = captured(LINE, (1, 4), slots=48)
    for samples in np.random.default_rng(2).rayleigh(size=(8, 48)):
        assert not estimate_paths(samples, tx, rx, array(LINE), line_array(4), coherent=False).detected


def test_noise_is_not_detected():
    _, samples, tx, rx = captured(LINE, LINE, paths=[(0, 0, 0, 0, 0)])
    found = estimate_paths(samples, tx, rx, array(LINE), array(LINE))
    assert not found.detected and "nothing stands out" in found._repr_html_()


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (
            lambda y, f, w: (y, f.T, w),
            r"tx_weights has shape \[16, 60\].*\[slot = 60, element = 16\].*transpose",
        ),
        (lambda y, f, w: (y[:50], f, w), r"\[slot = 50, element = 16\]"),
        (lambda y, f, w: (y, f, w[:, None]), r"rx_weights has shape \[60, 1, 16\]"),
        (lambda y, f, w: (y * np.nan, f, w), "NaN"),
        (lambda y, f, w: (abs(y), f, w), "coherent=False"),
        (lambda y, f, w: (y, 0 * f, w), "all zero"),
        (lambda y, f, w: (y, f[0], w), "tells no direction"),
    ],
)
def test_what_cannot_be_fitted_is_refused(spoil, said):
    with pytest.raises(InputError, match=said):
        estimate_paths(*spoil(*captured(LINE, LINE)[1:]), array(LINE), array(LINE))
