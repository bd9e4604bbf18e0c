import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from beamrig_profiles import InputError, limits
from beamrig_profiles.io.npy import read_npz


def header(count):
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(head, {"descr": "<f8", "fortran_order": False, "shape": (count,)})
    return head.getvalue()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_what_numpy_saves_comes_back(tmp_path, save):
    arrays = {"h": np.arange(6).reshape(2, 3).T * 1j, "mask": np.array([True]), "text": np.array("µ")}
    save(tmp_path / "a.npz", **arrays)
    np.testing.assert_equal(read_npz(tmp_path / "a.npz", ""), arrays)


@pytest.mark.parametrize(
    ("members", "packing", "cause"),
    [
        ([header(10**8)], zipfile.ZIP_STORED, "0 is shorter than its shape"),
        ([header(1 << 20) + bytes(8 << 20)], zipfile.ZIP_DEFLATED, "unpacks past the limit"),
        ([header(1) + bytes(8)], zipfile.ZIP_BZIP2, "compressed in a way that numpy does not use"),
        ([header(0)] * 11, zipfile.ZIP_STORED, "more arrays than the limit of 10"),
    ],
    ids=["hollow", "swelling", "bzip2", "crumbled"],
)
def test_a_bomb_is_refused_in_little_memory(tmp_path, monkeypatch, members, packing, cause):
    monkeypatch.setattr(limits, "DATA_BYTES", 4 << 20)
    monkeypatch.setattr(limits, "VARIABLES", 10)
    with zipfile.ZipFile(tmp_path / "a.npz", "w", packing) as archive:
        for number, content in enumerate(members):
            archive.writestr(f"{number}.npy", content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"a.npz: .*{cause}.*; mend it"):
            read_npz(tmp_path / "a.npz", "mend it")
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
