import locale

import pytest

from beamrig_profiles import InputError, load_profile, shipped_profiles
from rigs.random_links import board

SMALLEST = "[array]\nelements = 4\n[rf]\nphase_bits = 2\n"


@pytest.mark.parametrize("name", shipped_profiles())
def test_a_shipped_profile_loads_under_its_name(name):
    assert load_profile(name).name == name


def test_the_papers_boards():
    boards = [load_profile(name) for name in ("paper-bs", "paper-ms", "horn", "vector-64")]
    assert [(p.array.elements, p.rf.chains) for p in boards] == [(64, 10), (32, 6), (1, 1), (64, 1)]
    assert [p.rf.phase_bits for p in boards[:2]] == [7, 7]
    assert (boards[3].rf.phase_bits, boards[3].rf.gain_bits) == (8, 8)


def test_wiring_positions_and_bits_a_beam():
    halves = board(4, chains=2, connection="subarrays", gain_bits=2)
    woven = board(4, chains=2, connection="subarrays", chain_of_element=[1, 0, 1, 0])
    assert halves.connected.tolist() == [[1, 0], [1, 0], [0, 1], [0, 1]]
    assert woven.connected.tolist() == [[0, 1], [1, 0], [0, 1], [1, 0]]
    assert (halves.beam_bits, board(4, chains=2).beam_bits) == (4 * 8 + 64, 8 * 6 + 64)
    assert halves.positions.tolist() == [0, 0.5, 1, 1.5]
    assert board(2, array={"positions_wavelengths": [0.0, 0.7]}).positions.tolist() == [0, 0.7]


def test_the_digest_follows_the_meaning_of_codes_alone():
    assert board().digest == board(timing={"settle_ns": 5}, gain_bits=0).digest
    others = [board(), board(5), board(phase_bits=5), board(baseband={"adc_bits": 12})]
    assert len({other.digest for other in others}) == 4


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"elements": 1025}, "array.elements = 1025 is refused"),
        ({"chains": 5}, "more than the 4 elements"),
        ({"chains": 3, "connection": "subarrays"}, "does not divide 4"),
        ({"chain_of_element": [0] * 4}, "needs rf.connection"),
        ({"chains": 2, "connection": "subarrays", "chain_of_element": [0] * 4}, "use every chain"),
        ({"phase_bits": 12, "gain_bits": 5}, "more than 16"),
        ({"phase_bits": 1, "phase_states": [[1.0, 0.0]]}, "must list 2 pairs"),
        ({"phase_bits": 1, "phase_states": [[1.0, 0.0], [0.0, 0.0]]}, "none of them zero"),
        ({"phase_bit": 3}, "did you mean rf.phase_bits"),
        ({"array": {"positions_wavelengths": [0.0]}}, "1 values for 4 elements"),
        ({"array": {"spacing_wavelengths": float("nan")}}, "spacing_wavelengths = nan"),
        ({"baseband": {"words_per_slot": 3}}, "power of two"),
        ({"baseband": {"rx_gain_steps": 200}}, "past 300 dB"),
        ({"timing": {"settle_ns": -1}}, "timing.settle_ns = -1"),
    ],
)
def test_a_board_that_cannot_exist_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        board(**keys)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_text(f'description = "±60°"\n{SMALLEST}', encoding, newline="\r\n")
    profile = load_profile(path)
    assert (profile.name, profile.description, profile.array.elements) == ("mine", "±60°", 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SMALLEST + "chains = 0\n", "mine.toml, line 5: rf.chains = 0"),
        (SMALLEST + "chains = 1,5\n", "mine.toml, line 5"),
        ("format = 2\nnovel = 1\n" + SMALLEST, "format 2.*upgrade"),
        ("[array]\nelements = 4\n", "rf is missing"),
        ("a = " + "[" * 100 + "]" * 100, "nested past the limit"),
        ("carrier_hz = 60\n" + SMALLEST, "line 1: carrier_hz = 60 is refused"),
        (SMALLEST + "phase_states = [[1e308, 1e308]]", "line 5: rf.phase_states.0.0 = 1e"),
        (SMALLEST + "chains =\xa01\n", "line 5, column 9: .* no-break space"),
        (SMALLEST + "gain_step_db = −1\n", "line 5, column 16: .* minus sign"),
        ("name = “mine”\n", "line 1, column 8: .* left double quotation mark"),
        ('board = {file = "C:\\temp\\new.csv"}', "line 1: .* Windows path .* single quotes"),
        ('file = "r\\u00e4um.csv"\n' + SMALLEST, "unknown key file"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        load_profile(tmp_path / "mine.toml")


@pytest.mark.parametrize(("page", "words"), [("cp1251", "решётка"), ("cp932", "性能表")])
def test_another_code_page_is_read_on_a_computer_that_uses_it(tmp_path, monkeypatch, page, words):
    (tmp_path / "mine.toml").write_text(f'description = "{words}です"\n{SMALLEST}', page, errors="ignore")
    monkeypatch.setattr(locale, "getencoding", lambda: page)
    assert load_profile(tmp_path / "mine.toml").description.startswith(words)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean paper-bs"):
        load_profile("paper_bs")
