"""A band across the wire, and devices and controllers that know none."""

import contextlib

import pytest

from beamrig_drivers.registry import front_end
from beamrig_drivers.simulator import Scene, simulated_link
from beamrig_drivers.wire import session
from beamrig_drivers.wire.messages import DeviceLimits
from beamrig_profiles import DeviceError
from beamrig_profiles.band import Band
from rigs.links import BAND, BS, MS, ROUTES, SOCKET, ZMQ, hello, scene, served, simulated, workout


def clients(servers):
    return [front_end(server.uri, end) for server, end in zip(servers, ("bs", "ms"), strict=True)]


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_gives_the_words_of_the_simulator(route):
    limits = DeviceLimits(frame_bytes=256, stage_bytes=300)
    with served(route, limits=limits, band=BAND) as servers:
        seen = workout(*clients(servers), burst=3, band=BAND)
    assert seen == workout(*simulated(band=BAND), burst=3, band=BAND) and len(seen[0][1]) == 5


def test_a_controller_of_version_1_gets_the_carrier_of_a_wideband_device(monkeypatch):
    monkeypatch.setattr(session, "HELLO_REQUEST", b"")
    with served(ZMQ, band=BAND) as servers:
        assert hello(servers[0].uri).version == 1
        seen = workout(*clients(servers))
    assert seen == workout(*simulated_link(BS, MS, Scene(scene(BAND).channel[2], seed=5)))


def refusal(server, band):
    with contextlib.closing(front_end(server.uri, "ms")) as device, pytest.raises(DeviceError) as caught:
        device.open(MS, "rx")
        device.set_band(band)
    return str(caught.value)


def test_a_device_of_version_1_refuses_a_band_by_its_name():
    with served(SOCKET) as (_, ms):
        assert "small-ms on version 1 of the protocol, is narrowband" in refusal(ms, BAND)


def test_another_band_is_refused_with_the_keys_that_fit():
    with served(ZMQ, band=BAND) as (_, ms):
        assert "band.subcarriers = 5 and band.width_hz = 400000000," in refusal(ms, Band(5, 2e8))
