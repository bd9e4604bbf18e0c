"""However a sweep is stopped, the same command ends with the same bytes."""

import errno
import itertools
import os
import shutil
from pathlib import Path

import pytest

from beamrig import InputError
from beamrig.sweep import read_sweep, run
from rigs.sweeps import SNRS, files, quick


def stopped(out, after, trials, **options):
    def progress(done, total):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(out, trials, progress=progress, **options)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    quick(folder, 4, save_weights=True)
    return files(folder)


def test_extending_gives_the_same_bytes_and_repeats_nothing(tmp_path, clean):
    quick(tmp_path, 1, save_weights=True)
    stopped(tmp_path, 3, 3, save_weights=True)
    assert not (tmp_path / "weights.npz").exists()
    counts = []
    quick(tmp_path, 4, save_weights=True, progress=lambda done, total: counts.append(done))
    assert counts[0] == 3
    assert files(tmp_path) == clean


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (SNRS, {"precoding.snr_db": [-10, 0, 10]}),
        (SNRS, {"precoding.snr_db": [0.0, -5, -10]}),
        ({"seed": [1, 2], "notes": ['-a,"b"']}, {"notes": ["c", '-a,"b"'], "seed": [1, 2]}),
        ({"bs.rf_chains": [2]}, {"bs.rf_chains": [3, 2]}),
    ],
)
@pytest.mark.parametrize("finished", [True, False])
def test_more_values_add_their_points_and_repeat_nothing(tmp_path, first, then, finished):
    quick(tmp_path / "new", 2, vary=then, save_weights=True)
    if finished:
        quick(tmp_path / "old", 2, vary=first, save_weights=True)
    else:
        stopped(tmp_path / "old", 1, 2, vary=first, save_weights=True)
    there, counts = len(read_sweep(tmp_path / "old")["trial"]), []
    quick(tmp_path / "old", 2, vary=then, save_weights=True, progress=lambda done, total: counts.append(done))
    assert counts[0] == there > 0
    assert files(tmp_path / "old") == files(tmp_path / "new")


@pytest.mark.parametrize("save_weights", [True, False])
def test_a_further_board_may_need_further_arrays_of_weights(tmp_path, save_weights):
    boards, keys = {"bs.profile": ["paper-bs", "vector-64"]}, {"bs.rf_chains": 1}
    quick(tmp_path / "old", 1, keys, vary={"bs.profile": ["paper-bs"]}, save_weights=save_weights)
    for name in ("old", "new"):
        quick(tmp_path / name, 1, keys, vary=boards, save_weights=save_weights)
    assert files(tmp_path / "old") == files(tmp_path / "new")


def test_a_table_with_a_mark_and_crlf_goes_on(tmp_path, clean):
    quick(tmp_path, 1, save_weights=True)
    table = tmp_path / "trials.csv"
    table.write_text(table.read_text("utf-8"), "utf-8-sig", newline="\r\n")
    quick(tmp_path, 4, save_weights=True)
    table.write_text(table.read_text("utf-8-sig"), "utf-8", newline="\n")
    assert files(tmp_path) == clean


def test_an_unfinished_sweep_has_every_point_and_can_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_FIRST_PASS", 2)
    stopped(tmp_path, 5, 9)
    with (tmp_path / "trials.csv").open("ab") as file:
        file.write(b"3,0,-10,0,1")
    result = read_sweep(tmp_path)
    first, second = (point.trials for point in result.points)
    assert (result.complete, first > 2, second) == (False, True, 2)
    assert result["trial"].tolist() == [*range(first), 0, 1]


def test_files_cut_anywhere_are_mended(tmp_path, clean):
    stopped(whole := tmp_path / "whole", 8, 4, save_weights=True)
    cuts = [("trials.csv", size) for size in (0, 30, 500, len(clean["trials.csv"]) - 1)]
    for name, size in [*cuts, (".weights/0.bin", 700), (".weights/1.bin", 0)]:
        folder = shutil.copytree(whole, tmp_path / f"{size}{name[-3:]}")
        os.truncate(folder / name, size)
        quick(folder, 4, save_weights=True)
        assert files(folder) == clean, (name, size)


@pytest.mark.parametrize("name", ["trials.csv", "weights.npz"])
def test_a_deleted_file_is_made_again(tmp_path, clean, name):
    quick(tmp_path, 4, save_weights=True)
    (tmp_path / name).unlink()
    quick(tmp_path, 4, save_weights=True)
    assert files(tmp_path) == clean


@pytest.mark.parametrize(
    ("name", "edit", "said"),
    [
        ("trials.csv", lambda data: data.replace(b",", b";"), "line 1"),
        ("trials.csv", lambda data: data.replace(b"\n1,0,", b"\n2,0,"), "line 3"),
        ("weights.npz", lambda data: data[:999], "not as the sweep wrote it"),
    ],
)
def test_an_edited_file_is_named_and_kept(tmp_path, name, edit, said):
    quick(tmp_path, 2, save_weights=True)
    (tmp_path / name).write_bytes(edited := edit((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=said):
        quick(tmp_path, 4, save_weights=True)
    assert (tmp_path / name).read_bytes() == edited


class Disk:
    """Fails its `last` write half-way, or its `last` rename or removal. `frozen` is what a kill then leaves."""

    def __init__(self, patch, folder, last):
        self.folder, self.left, self.frozen = folder, last, folder.with_suffix(".killed")
        for owner, name in ((Path, "replace"), (Path, "rename"), (os, "unlink"), (os, "truncate")):
            patch.setattr(owner, name, self._counted(getattr(owner, name)))
        patch.setattr(
            Path, "open", lambda path, *args, real=Path.open, **more: self._file(real(path, *args, **more))
        )

    def _counted(self, action, before=lambda *args: None):
        def act(*args, **options):
            self.left -= 1
            if self.left == 0:
                before(*args)
                shutil.copytree(self.folder, self.frozen)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return action(*args, **options)

        return act

    def _file(self, file):
        if file.writable():
            write = file.write
            file.write = self._counted(write, lambda data: (write(data[: len(data) // 2]), file.flush()))
        return file


@pytest.mark.parametrize("step", [9, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("values", [[-10, 0], [0]])
def test_a_full_disk_or_a_kill_at_any_step_loses_nothing(tmp_path, clean, step, values):
    quick(tmp_path / "start", 2, save_weights=True, vary={"precoding.snr_db": values})
    quick(tmp_path / "0 dB", 4, vary={"precoding.snr_db": [0]})
    ideals = set(read_sweep(tmp_path / "0 dB")["rate_ideal"])
    for last in itertools.count(1, step):
        folder = shutil.copytree(tmp_path / "start", tmp_path / str(last))
        with pytest.MonkeyPatch.context() as patch:
            disk, said = Disk(patch, folder, last), None
            try:
                quick(folder, 4, save_weights=True)
            except InputError as error:
                said = str(error)
        if disk.left > 0:
            break
        assert "No space left" in said
        for left in (folder, disk.frozen):
            counts, seen = [], read_sweep(left)
            assert len(seen["trial"]) >= 4 or len(values) == 1
            assert set(seen["rate_ideal"][seen["precoding.snr_db"] == 0]) <= ideals
            quick(left, 4, save_weights=True, progress=lambda done, total, to=counts: to.append(done))
            assert counts[0] >= 2 * len(values)
            assert files(left) == clean, last
    assert last > 40
