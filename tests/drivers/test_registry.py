import socket

import pytest

from beamrig_drivers.registry import front_end
from beamrig_profiles import InputError
from support import cli

SAMPLES = "samples=pub:tcp://127.0.0.1:5556"


@pytest.mark.parametrize(
    ("end", "uri", "why"),
    [
        *(
            ("ms", f"cn0566:{place}", "no board is searched for")
            for place in ("", "ip:", "ip::30431", "usb:", "ip:127.0.0.1:0", "ip:127.0.0.1?pluto=ip:")
        ),
        ("ms", "cn0566:ip:127.0.0.1?pluto=", "NAME=VALUE"),
        ("ms", "cn0566:ip:127.0.0.1?gain=nan", "not a number"),
        ("ms", "cn0566:ip:127.0.0.1?length=3000", "power of two"),
        ("ms", "cn0566:ip:127.0.0.1?gian=3", "no option gian"),
        ("bs", "cn0566:ip:127.0.0.1", "give it as --ms"),
        *(("bs", uri, "none is searched for") for uri in ("adar1000:", "eder:/dev/", "eder:/dev/spidev0")),
        ("bs", "adar1000:/dev/spidev0.0,/dev/spidev0.0", "select line twice"),
        ("bs", "eder:socket://127.0.0.1", "not a whole address"),
        ("ms", "adar1000:/dev/spidev0.0", "takes no samples"),
        ("ms", f"eder:/dev/spidev0.0?{SAMPLES}", "rate=1e6"),
        ("ms", "eder:/dev/spidev0.0?samples=pub:tcp://*:5556&rate=1e6", "not a whole address"),
        ("ms", "eder:/dev/spidev0.0?samples=sub:tcp://127.0.0.1:5556&rate=1e6", "pub:, push: or rep:"),
        ("ms", f"zmq:tcp://127.0.0.1:5555?{SAMPLES}&rate=1e6&tags=yes", "neither 0 nor 1"),
        ("bs", f"zmq:tcp://127.0.0.1:5555?{SAMPLES}&rate=1e6", "give it as --ms"),
        ("ms", "source:", "give it as --bs"),
        ("bs", "source:hb100", "source: alone"),
    ],
)
def test_a_partial_or_misplaced_uri_is_refused_before_anything_is_opened(end, uri, why, monkeypatch):
    monkeypatch.setattr(socket, "create_connection", None)
    with pytest.raises(InputError, match=f"^--{end} .*{why}"):
        front_end(uri, end)


@pytest.mark.parametrize(
    ("bs", "ms", "why"),
    [
        ("source:", "cn0566:ip:127.0.0.1:0", 'set bs.profile = "hb100"'),
        ("zmq:tcp://127.0.0.1:0", "cn0566:ip:127.0.0.1:0", 'set ms.profile = "cn0566"'),
        ("cn0566:ip:127.0.0.1:0", "zmq:tcp://127.0.0.1:0", "serve it as --ms"),
        ("zmq:tcp://127.0.0.1:0", "eder:socket://127.0.0.1:0", "takes no samples"),
    ],
)
def test_serve_refuses_a_twin_that_does_not_fit(bs, ms, why):
    outcome = cli("serve", "--bs", bs, "--ms", ms)
    assert outcome.status == 2 and why in outcome.err
