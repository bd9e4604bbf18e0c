"""The driver against the emulator, and against a stand-in for tlkcore with that library's names and enums."""

import contextlib
import enum
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from beamrig import load_experiment, run
from beamrig.experiment import end_profile
from beamrig_drivers.emulators.bbox import BBoxBoard
from beamrig_drivers.emulators.serving import serving
from beamrig_drivers.registry import front_end
from beamrig_drivers.simulator import Scene
from beamrig_profiles import DeviceError, InputError, load_profile
from rigs.emulators import beams_of, opened, slot

BBOX, URI = load_profile("bbox-one"), "tmytek:D2230E013-28@127.0.0.1"
RFMode, RetCode = enum.Enum("RFMode", {"TX": 0, "RX": 1}), enum.Enum("RetCode", {"OK": 0, "ERROR": 2})


@pytest.fixture
def library(monkeypatch):
    """`calls` are those made, and `answers` take the place of the board's."""
    state = SimpleNamespace(board=BBoxBoard(BBOX, "D2230E013-28"), calls=[], answers={})

    class TLKCoreService:
        def __init__(self, root):
            pass

        def __getattr__(self, name):
            def call(serial, *arguments):
                state.calls.append((name, *arguments))
                plain = [each.value if isinstance(each, RFMode) else each for each in arguments]
                reply = state.answers.get(name) or state.board.call(name, serial, *plain)
                return SimpleNamespace(**reply | {"RetCode": RetCode(2 * bool(reply["RetCode"]))})

            return call

    monkeypatch.setitem(sys.modules, "tlkcore", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "tlkcore.TLKCoreService", SimpleNamespace(TLKCoreService=TLKCoreService))
    monkeypatch.setitem(sys.modules, "tlkcore.TMYPublic", SimpleNamespace(RFMode=RFMode))
    return state


def changed(**sections):
    return BBOX.model_copy(
        update={name: getattr(BBOX, name).model_copy(update=keys) for name, keys in sections.items()}
    )


def test_it_connects_without_a_scan_and_sets_all_channels_in_one_call(library):
    weights = np.exp(2j * np.pi * np.random.default_rng(1).random(16))
    with opened(URI, BBOX, "tx") as device:
        device.load(slot(beams_of(BBOX, [weights])))
        assert library.board.weights("tx") == pytest.approx(weights, abs=0.1)
    assert not library.board.weights("tx").any()
    names = [name for name, *_ in library.calls if name != "switchChannel"]
    assert library.calls[:2] == [("initDev", "127.0.0.1", 9), ("setRFMode", RFMode.TX)]
    assert names[2:4] == ["getFrequencyList", "setOperatingFreq"] and names[-2:] == [
        "setChannelGainPhase",
        "DeInitDev",
    ]
    assert "scanDevices" not in names and library.calls[-2] == ("switchChannel", 16, True)


def test_the_wiring_and_the_sign_are_the_profiles_and_a_taper_is_held_within_the_spread(library):
    profile = changed(
        rf={"gain_bits": 7, "gain_step_db": None},
        board={
            "phase_sign": -1,
            "chip_of_element": tuple(np.repeat([3, 2, 1, 0], 4).tolist()),
            "gain_spread_db": 9,
        },
    )
    with opened(URI, profile, "tx") as device:
        device.load(slot(beams_of(profile, [[1j, 0.1, 0, *[1] * 13]])))
        assert library.board.weights("tx")[12:] == pytest.approx([-1j, 10 ** (-3.5 / 20), 0, 1])


@pytest.mark.parametrize(
    ("name", "answer", "kind", "why"),
    [
        ("getFrequencyList", [], InputError, "no calibration file"),
        ("getFrequencyList", [39.0], InputError, "calibrated at 39 GHz"),
        ("getELEDR", [[2.0], [2.0]], InputError, "has 4 channels"),
        ("setOperatingFreq", None, DeviceError, r"ERROR \(broken\) to setOperatingFreq\(28.0\)"),
    ],
)
def test_a_fault_is_named_and_leaves_rf_off(library, name, answer, kind, why):
    library.answers[name] = {"RetCode": answer is None, "RetMsg": "broken", "RetData": answer}
    with pytest.raises(kind, match=why), opened(URI, BBOX, "tx"):
        pass
    assert not library.board.weights("tx").any() and library.calls[-1] == ("DeInitDev",)


def test_half_an_address_and_a_missing_library_are_refused(monkeypatch):
    for uri in ("tmytek:", "tmytek:SN", "tmytek:SN@", "tmytek:@127.0.0.1"):
        with pytest.raises(InputError, match="is searched for"):
            front_end(uri, "bs")
    monkeypatch.setitem(sys.modules, "tlkcore", None)
    with (
        pytest.raises(InputError, match="pip install tlkcore"),
        contextlib.closing(front_end(URI, "bs")) as device,
    ):
        device.open(BBOX, "tx")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("end", "model"), [("bs", "keysight-u2000"), ("ms", "rs-fsw"), ("ms", "copper-mountain")]
)
def test_a_bbox_and_an_instrument_find_the_source(end, model, monkeypatch):
    pytest.importorskip("pyvisa_py")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    keys = {
        "bs.profile": "horn",
        "ms.profile": "horn",
        f"{end}.profile": "bbox-one",
        "training.strategy": "compressive",
    }
    trial = load_experiment(None, keys)
    sines = [np.cos(np.radians(20)) * np.sin(np.radians(-35)), np.sin(np.radians(20))]
    channel = np.exp(2j * np.pi * 0.467 * np.array([[n % 4, n // 4] for n in range(16)]) @ sines)
    uris = ("tmytek:SN@127.0.0.1", None) if end == "bs" else ("source:", "tmytek:SN@127.0.0.1")
    profiles = end_profile(trial, "bs"), end_profile(trial, "ms")
    scene = Scene(channel[None] if end == "bs" else channel[:, None])
    with serving(uris, profiles, scene, 30, f"visa:TCPIP::127.0.0.1::0::SOCKET?model={model}") as served:
        path = (result := run(trial, **served.uris)).paths[0]
    found = (path.aod_deg, path.aod_el_deg) if end == "bs" else (path.aoa_deg, path.aoa_el_deg)
    assert found == pytest.approx((-35, 20), abs=2)
    if model != "copper-mountain":
        assert result.power_dbm == pytest.approx(30 - 80 + (12.04 if end == "bs" else 24.08), abs=0.5)
