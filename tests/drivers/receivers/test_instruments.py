"""The instrument files against the emulators, and the emulators against other projects' clients. All on loopback."""

import cmath
import contextlib
import math
import sys
import threading
from types import SimpleNamespace

import pytest

from beamrig_drivers.emulators.instruments import INSTRUMENTS, Signal
from beamrig_drivers.emulators.scpi import ScpiError
from beamrig_drivers.emulators.tcp import TcpServer
from beamrig_drivers.receivers.instruments import FOLDER, shipped_models
from beamrig_drivers.registry import meter
from beamrig_profiles import DeviceError, InputError, load_profile
from support import cli

pytest.importorskip("pyvisa_py")
HORN = load_profile("horn")
STRONG, WEAK = cmath.rect(0.1, 1), cmath.rect(0.01, -2)  # −20 and −40 dBm


@pytest.fixture(autouse=True)
def pure_python_visa(monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")


@contextlib.contextmanager
def served(model):
    bench = SimpleNamespace(signal=STRONG)
    bench.instrument = INSTRUMENTS[model](Signal(lambda: bench.signal, 28e9, 1e-9), threading.Lock())
    with TcpServer("127.0.0.1", 0, bench.instrument.handle) as server:
        bench.resource = f"TCPIP::127.0.0.1::{server.port}::SOCKET"
        yield bench


@contextlib.contextmanager
def opened(bench, options=""):
    with contextlib.closing(meter(f"visa:{bench.resource}{options}")) as device:
        device.open(HORN)
        yield device


@pytest.mark.parametrize("model", shipped_models())
def test_each_reading_is_of_its_own_beam_and_the_settings_are_put_back(model):
    with served(model) as bench:
        instrument = bench.instrument
        instrument.report(-113, "from before")
        before = dict(instrument.state), dict(getattr(instrument, "traces", {}))
        with opened(bench) as device:
            assert device.coherent == (model in ("keysight-pna", "rs-zna", "copper-mountain"))
            for bench.signal, level_dbm in ((STRONG, -20), (WEAK, -40), (STRONG, -20)):
                assert device.read() == pytest.approx(
                    bench.signal if device.coherent else level_dbm, abs=1e-4
                )
            assert instrument.state != before[0]
        assert (instrument.state, getattr(instrument, "traces", {})) == before and not instrument.errors
        assert cli("probe", f"visa:{bench.resource}", "--json").json["model"].startswith(model)


@pytest.mark.parametrize(
    "left_out",
    [
        ('"INIT:CONT" = "OFF"', '"INIT;*WAI", "*OPC?", '),
        (";*WAI", '"*OPC?", '),
        ('"DISP:TRAC:MODE" = "WRIT"',),
    ],
)
def test_a_careless_file_reads_the_beam_before(tmp_path, left_out):
    text = cli("profiles", "rs-fsw").out
    for part in left_out:
        text = text.replace(part, "")
    (tmp_path / "mine.toml").write_text(text)
    with served("rs-fsw") as bench, opened(bench, f"?model={tmp_path / 'mine.toml'}") as device:
        device.read()
        bench.signal = WEAK
        assert device.read() != pytest.approx(-40, abs=10)


@pytest.mark.parametrize("model", ["rs-nrp", "keysight-u2000"])
def test_negative_watts_are_no_power(model):
    with served(model) as bench, opened(bench) as device:
        bench.signal = 0
        assert device.read() == -math.inf
        bench.signal = WEAK
        assert device.read() == pytest.approx(-40, abs=1e-3)


@pytest.mark.parametrize("model", ["rs-fsw", "keysight-x-series", "keysight-u2000"])
def test_an_overload_is_an_error(model):
    with served(model) as bench, opened(bench) as device:
        bench.signal = 10
        with pytest.raises(DeviceError, match=r"(?i)overload.*attenuat"):
            device.read()


def unknown(text):
    raise ScpiError(-113, "Undefined header")


@pytest.mark.parametrize(
    ("reply", "why"),
    [
        (lambda _: "----", "replied '----' to 'CALC1:MARK1:Y.', which is no number"),
        (lambda _: "9.91E37", "no measurement"),
        (lambda _: None, "no reply to 'CALC1:MARK1:Y.'.*timeout="),
        (unknown, "replied -113,.Undefined header. to 'CALC1:MARK1:Y.'"),
    ],
)
def test_a_bad_reply_is_named_and_the_settings_are_still_put_back(reply, why):
    with served("rs-fsw") as bench:
        before = dict(bench.instrument.state)
        bench.instrument.command("CALCulate:MARKer:Y?", reply)
        with pytest.raises(DeviceError, match=why), opened(bench, "?timeout=0.4") as device:
            device.read()
        assert bench.instrument.state == before


def test_a_refused_setting_is_an_error_unless_it_is_optional():
    with served("keysight-pna") as bench:
        before = dict(bench.instrument.state)
        with pytest.raises(DeviceError, match=r"out of range.*STAR 200000000000.*frequency="):
            meter(f"visa:{bench.resource}?frequency=200e9").open(HORN)
        assert bench.instrument.state == before
        bench.instrument.command("SENSe:SWEep:TYPE?", unknown)
        bench.instrument.traces["beamrig"] = "S11"  # as a killed run may leave it
        with opened(bench, "?timeout=0.4") as device:
            assert device.read() == pytest.approx(STRONG)


def test_an_unknown_an_absent_and_an_unreachable_instrument_are_told_apart(monkeypatch):
    with served("rs-fsw") as bench:
        bench.instrument.command("*IDN?", lambda _: "Acme,SA1,0,0")
        with pytest.raises(InputError, match=r"'Acme,SA1,0,0'.*add \?model="):
            meter(f"visa:{bench.resource}").open(HORN)
        with opened(bench, "?model=RS-FSW") as device:
            assert device.read() == pytest.approx(-20)
    with pytest.raises(DeviceError, match="check the address"):
        meter(f"visa:{bench.resource}").open(HORN)
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(InputError, match=r'pip install "\.\[visa\]"'):
        meter(f"visa:{bench.resource}").open(HORN)


@pytest.mark.parametrize("resource", ["", "TCPIP", "TCPIP::::INSTR", "TCPIP::*::INSTR", "TCPIP::"])
def test_half_an_address_is_refused_before_anything_is_opened(resource):
    with pytest.raises(InputError, match="no instrument is searched for"):
        meter(f"visa:{resource}")


@pytest.mark.parametrize(
    "value", ["{span_hz.real}", "{power}", "1\\n*RST", "{span_hz!r}", "{span_hz:\\n>20}", "{"]
)
def test_a_template_takes_only_its_own_numbers(tmp_path, value):
    (tmp_path / "m.toml").write_text((FOLDER / "rs-fsw.toml").read_text().replace("{span_hz}", value))
    with pytest.raises(InputError, match=r"m\.toml, line \d+: settings has 'FREQ:SPAN"):
        meter(f"visa:TCPIP::127.0.0.1::1::SOCKET?model={tmp_path / 'm.toml'}")


def test_the_emulators_take_long_forms_suffixes_and_chains_and_do_not_answer_a_bad_query():
    analyser = INSTRUMENTS["rs-fsw"](Signal(complex, 28e9, 0), threading.Lock())
    assert analyser.execute(":sense1:FREQuency:center 2.5 GHz;SPAN 0;:FREQ:CENT?;SPAN?") == (
        b"+2.50000000000E+09;+0.00000000000E+00\n"
    )
    assert analyser.execute("FREQU:CENT?") == b"" and analyser.execute("SYST:ERR?").startswith(b"-113")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("model", ["rs-fsw", "keysight-x-series"])
def test_pymeasures_client_meets_the_stale_marker_and_reads_a_single_sweep(model):
    """Its FSW class uses only commands that the X-series shares, but for the trace's mode."""
    fsw = pytest.importorskip("pymeasure.instruments.rohdeschwarz.fsseries").FSW
    with served(model) as bench:
        client = fsw(bench.resource, visa_library="@py", read_termination="\n", write_termination="\n")
        with contextlib.closing(client.adapter.connection):
            client.freq_center, client.freq_span, client.res_bandwidth = 28e9, 1e6, 1e4
            client.write("UNIT:POW DBM")
            if model == "rs-fsw":
                client.trace_mode = "WRIT"
            else:
                client.write("TRAC:TYPE WRIT")
            marker = client.create_marker()
            assert marker.y < -100
            bench.signal = WEAK
            assert marker.y == pytest.approx(-20)
            client.continuous_sweep_enabled, bench.signal = False, STRONG
            client.single_sweep()
            marker.to_peak()
            assert marker.y == pytest.approx(-20) and client.freq_center == 28e9
            assert client.check_errors() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "module", "name"),
    [
        ("keysight-pna", "keysight", "PNA"),
        ("rs-zna", "rohde_schwarz", "ZNA"),
        ("copper-mountain", "cmt.cobalt", "Cobalt"),
    ],
)
def test_scikit_rfs_clients_read_what_the_driver_reads(model, module, name):
    with served(model) as bench:
        client = getattr(pytest.importorskip(f"skrf.vi.vna.{module}"), name)(bench.resource)
        with contextlib.closing(client._resource):
            client.timeout, channel = 5000, client.ch1
            channel.freq_start, channel.freq_stop, channel.npoints, channel.averaging_on = (
                27e9,
                29e9,
                3,
                False,
            )
            if name == "Cobalt":
                network = channel.get_sdata(2, 1)
            else:
                client.write("CALC1:PAR:EXT 'mine',S21" if name == "PNA" else "CALC1:PAR:SDEF 'mine','S21'")
                network = channel.get_measurement("mine")
            client.check_errors()
        assert network.f.tolist() == [27e9, 28e9, 29e9] and network.s.ravel() == pytest.approx([STRONG] * 3)
        with opened(bench) as device:
            assert device.read() == pytest.approx(network.s[1, 0, 0])
