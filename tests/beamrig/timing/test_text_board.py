"""The predicted time of a text board, against the bytes that a run on one really takes."""

import contextlib
import socket
import threading

import numpy as np
import pytest

import beamrig
from rigs.timings import timing

BOARD = """
carrier_hz = 60e9
array = {rows = 4, columns = 4}
rf = {phase_bits = 5}
[commands]
set_element = "PH {element:02d} {phase:02d}"
ok = "OK"
read_power = "PWR?"
"""
BAUD = 115200


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "board.toml").write_text(BOARD)
    return {"ms.profile": str(tmp_path / "board.toml"), "link.baud": BAUD, "timing.interval_ms": 10}


def play_board(server, sizes):
    """Notes the bytes of each line with its reply, in a list for each reading."""
    codes, random = np.zeros(16), np.random.default_rng(0)
    with server.accept()[0] as peer, peer.makefile("rb") as lines, contextlib.suppress(OSError):
        for line in lines:
            if line.startswith(b"PH"):
                codes[int(line.split()[1])], reply = int(line.split()[2]), b"OK\r\n"
            else:
                field = np.exp(2j * np.pi * (codes / 32 + 0.2 * (np.arange(16) % 4))).sum()
                reply = b"%.2f dBm\r\n" % (10 * np.log10(abs(field) ** 2 + 1) - 60 + random.normal(0, 0.1))
            sizes[-1].append(len(line + reply))
            if line.startswith(b"PWR"):
                sizes.append([])
            peer.sendall(reply)


def test_the_prediction_is_of_the_lines_that_a_run_sends(keys):
    sizes = [[]]
    with socket.create_server(("127.0.0.1", 0)) as server:
        board = threading.Thread(target=play_board, args=(server, sizes), daemon=True)
        board.start()
        beamrig.run(
            beamrig.load_experiment(None, keys), ms=f"text:socket://127.0.0.1:{server.getsockname()[1]}"
        )
        board.join(10)
    training = [slot[-17:] for slot in sizes[:-2]]  # less the opening, and the reading that checks the result
    study = timing(keys | {"link.latency_us": 1000})
    assert study["slots"] == len(training)
    assert study["parts_us"]["host"] == pytest.approx(
        np.sum(training) * 1e7 / BAUD + np.size(training) * 1000
    )


def test_its_remedies_are_those_that_such_a_board_can_take(keys):
    (violation,) = timing(keys)["violations"]
    changes = [remedy["settings"] for remedy in violation["remedies"]]
    assert [list(change) for change in changes] == [["link.baud"], ["timing.interval_ms"]]
    assert not timing(keys | changes[0])["violations"]


def test_keys_that_are_given_stay(keys):
    assert timing(keys | {"bs.profile": "vector-64"})["slots"] > timing(keys)["slots"]
