import pytest

import beamrig
from beamrig import Experiment, load_experiment
from support import SAMPLES, cli, sets


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("training.resoluton=64", "did you mean training.resolution?"),
        ("resolution=64", "did you mean training.resolution?"),
        ("training.zzz=1", "the keys here are training.strategy"),
        ("training.resolution=100", "nearest valid values are 96 and 192"),
        ("training.paths=0", "training.paths = 0 is refused: it must be greater than or equal to 1"),
        ("training.paths=true", "valid integer"),
        ("training.snr_db=nan", "training.snr_db = nan is refused"),
        ("training.receive=both", "'sequential' or 'parallel'"),
        ("training.strategy=best", "hierarchical"),
        ("training.coherent=false", "training.paths = 1"),
        ("precoding.streams=7", "set it to 6 or fewer"),
        ("ms.rf_chains=33", "less than or equal to 32"),
        ("bs.profile=paper_bs", "did you mean paper-bs?"),
        ("bs.profile=none.toml", "none.toml does not exist"),
        ("seed", "is not KEY=VALUE"),
        ("seed=-1", "seed = -1"),
    ],
)
def test_a_bad_setting_gets_its_cause_and_remedy(setting, message):
    outcome = cli("run", "--set", setting, "--json")
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err


def test_the_limit_on_slots_holds_for_the_count_implied():
    outcome = cli(
        "run",
        "--set",
        "training.paths=16",
        "--set",
        "training.branching=16",
        "--set",
        "training.resolution=4096",
    )
    assert outcome.status == 2 and "2,097,152 slots" in outcome.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "seed = 1\n\n[training]\npahts = 2\n",
            "lab.toml, line 4: unknown key training.pahts; did you mean training.paths?",
        ),
        ("[training]\nsnr_db = 3,5\n", "lab.toml, line 2:"),
        ("[precoding]\n\nsnr_db = inf\n", "lab.toml, line 3: precoding.snr_db = inf"),
        (
            '[channel]\nfile = "C:\\Users\\lab\\h.mat"\n',
            "line 2: in double quotes, TOML reads the backslashes",
        ),
        ('[channel]\nfile = "D:\\tests\\new.csv"\n', '"D:/tests/new.csv"'),
        ("format = 2\nnew = 1\n", "format 2, and this beamrig reads up to 1"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested past the limit"),
        ("a." * 100_000 + "b = 1", "nested past the limit"),
        ("#" * 2_000_000, "past the limit"),
    ],
    ids=range(9),
)
def test_a_bad_file_gets_its_line(tmp_path, text, message):
    (tmp_path / "lab.toml").write_text(text)
    outcome = cli("run", tmp_path / "lab.toml")
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "lab.toml").write_bytes('notes = "30° – µ"\r\nseed = 4\r\n'.encode(encoding))
    assert load_experiment(tmp_path / "lab.toml") == Experiment(seed=4, notes="30° – µ")


def test_paths_are_relative_to_the_file_that_sets_them(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "lab.toml").write_text("bs.profile = 'boards\\mine.toml'\nms.profile = 'horn'\n")
    monkeypatch.chdir(tmp_path)
    experiment = load_experiment("lab/lab.toml", {"channel.file": "h.npy"})
    assert experiment.bs.profile == str(tmp_path / "lab" / "boards" / "mine.toml")
    assert (experiment.ms.profile, experiment.channel.file) == ("horn", str(tmp_path / "h.npy"))


def test_init_gives_the_reference_link_and_overwrites_nothing(tmp_path):
    file = tmp_path / "lab.toml"
    assert cli("init", file).status == 0 and file.read_text() == cli("init").out
    assert load_experiment(file).model_dump() == Experiment().model_dump()
    file.write_text("seed = 9")
    assert cli("init", file).status == 2 and file.read_text() == "seed = 9"


def test_a_printed_profile_is_a_start_for_ones_own(tmp_path):
    assert {"paper-bs", "paper-ms", "horn", "vector-64"} <= cli("profiles", "--json").json.keys()
    text = cli("profiles", "paper-ms").out.replace('"paper-ms"', '"[bold]mine\\u001b[2J"')
    (tmp_path / "mine.toml").write_text(text)
    assert "[bold]mine?[2J" in cli("profiles", tmp_path / "mine.toml").out
    mine = cli("run", "--set", f"ms.profile={tmp_path / 'mine.toml'}", "--json").json
    assert mine["samples_sha256"] == beamrig.run().samples_sha256


def test_the_samples_of_format_1_still_open():
    experiment = load_experiment(SAMPLES / "experiment-1.toml")
    result = beamrig.run(experiment)
    assert (experiment.seed, result.slots, len(result.streams)) == (7, 96, 2) and result.detected


def test_every_public_name_is_there():
    assert all(getattr(beamrig, name) for name in beamrig.__all__)
    with pytest.raises(AttributeError):
        beamrig.nothing  # noqa: B018


@pytest.mark.parametrize("strategy", ["compressive", "posterior"])
def test_more_samples_than_memory_holds_are_refused(tmp_path, strategy):
    board = "array.elements = 8\nrf = {chains = 8, phase_bits = 4}\nbaseband.words_per_slot = 1024\n"
    (tmp_path / "ms.toml").write_text(board)
    settings = {"ms.profile": tmp_path / "ms.toml", "training.strategy": strategy, "training.slots": 10**6}
    outcome = cli("run", *sets(settings))
    assert outcome.status == 2 and "bytes of samples, past the limit" in outcome.err
