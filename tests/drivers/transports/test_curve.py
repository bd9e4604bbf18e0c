"""CURVE on loopback: `beamrig keys`, the list of clients, and wrong keys."""

import sys
from pathlib import Path

import pytest
import zmq.auth

from beamrig_drivers.registry import front_end
from beamrig_drivers.transports import curve, listener_for
from beamrig_profiles import DeviceError, InputError
from rigs.links import ZMQ, hello, served, simulated, workout
from support import SAMPLES, cli

SECURE = f"{ZMQ}?key=bench.key_secret&clients=clients"


@pytest.fixture(autouse=True)
def keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("bench", "clients/desk", "stranger"):
        assert cli("keys", name).status == 0


def test_a_listed_client_gets_the_same_words():
    with served(SECURE) as servers:
        ends = [
            front_end(f"{server.uri}?key=clients/desk.key_secret&server=bench.key", "bs")
            for server in servers
        ]
        assert workout(*ends) == workout(*simulated())


@pytest.mark.parametrize(
    ("serving", "options", "message"),
    [
        (SECURE, "?key=stranger.key_secret&server=bench.key", "does not admit this key"),
        (SECURE, "?key=clients/desk.key_secret&server=stranger.key", "server's key is wrong"),
        (SECURE, "", "the server wants a key"),
        (ZMQ, "?key=clients/desk.key_secret&server=bench.key", "or it uses none"),
    ],
)
def test_a_wrong_key_is_reported_as_such(serving, options, message):
    with served(serving) as (server, _):
        for _ in range(3):
            with pytest.raises(DeviceError, match=message):
                hello(server.uri + options)


def test_keys_allow_a_server_beyond_loopback_only_with_a_list_of_clients():
    uri = "zmq:tcp://0.0.0.0:5555?key=bench.key_secret"  # only made, never opened
    listener_for(f"{uri}&clients=clients,stranger.key")
    Path("empty").mkdir()
    for options, message in (("", "list of clients"), ("&clients=empty", "holds no .key file")):
        with pytest.raises(InputError, match=message):
            listener_for(uri + options)


def test_key_files_are_pyzmqs_private_and_never_overwritten():
    pair = zmq.auth.load_certificate("bench.key_secret")
    assert curve.key_pair(Path("bench.key_secret")) == pair
    assert zmq.auth.load_certificate("bench.key") == (pair[0], None)
    assert sys.platform == "win32" or not Path("bench.key_secret").stat().st_mode & 0o077
    Path("bench.key").unlink()
    again = cli("keys", "bench")
    assert (again.status, "never overwritten" in again.err, Path("bench.key").exists()) == (2, True, False)
    assert zmq.auth.load_certificate("bench.key_secret") == pair

    public, secret = map(Path, zmq.auth.create_certificates(".", "theirs"))
    public.write_text(public.read_text(), encoding="utf-16", newline="\r\n")
    assert curve.public_key(public) == curve.key_pair(secret)[0]


def test_the_sample_key_opens():
    assert curve.public_key(SAMPLES / "curve.key") == zmq.auth.load_certificate(SAMPLES / "curve.key")[0]


@pytest.mark.parametrize("text", ["", 'secret-key = "short"', f'secret-key = "{"#" * 40}"'])
def test_a_file_without_a_key_is_named(text):
    Path("odd").write_text(text)
    for name in ("odd", "bench.key"):
        with pytest.raises(InputError, match=f"{name} holds no secret key"):
            front_end(f"zmq:tcp://127.0.0.1:5555?key={name}&server=bench.key", "bs")
