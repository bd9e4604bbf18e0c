"""Matrix files, written by numpy, scipy and h5py."""

import io
import random
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from beamrig.channels.readers.matlab import matlab_variables
from beamrig.channels.readers.matrices import read_matrices
from beamrig_profiles import InputError
from rigs.random_links import random_matrix
from rigs.scenarios import scenario
from support import SAMPLES

H = random_matrix(random.Random(0), 5, 12).reshape(5, 3, 4)
PAIR = np.dtype([("real", "<f8"), ("imag", "<f8")])


def save_v73(path, arrays, **options):
    """As MATLAB lays it out: a block of text first, the axes in reverse, and complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, array in arrays.items():
            data = np.ascontiguousarray(np.atleast_2d(array).T)
            file.create_dataset(name, data=data.view(PAIR) if data.dtype == complex else data, **options)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "h.npy": lambda path, arrays: np.save(path, next(iter(arrays.values()))),
    "h.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v73.mat": save_v73,
    "packed73.mat": lambda path, arrays: save_v73(path, arrays, compression="gzip"),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def write(**arrays):
        WRITERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return write


def test_every_layout_is_used_as_given(save):
    for saved, wanted in (
        (H, H),
        (H[2], H[2:3]),
        (np.moveaxis(H, 0, -1), H),
        (np.asfortranarray(H), H),
        (H[:3], H[:3]),
        (np.moveaxis(H[:4], 0, -1), H[:4]),
        (H.real.astype(np.float32), H.real.astype(np.float32)),
        (np.arange(12, dtype=np.int16).reshape(3, 4), np.arange(12).reshape(1, 3, 4)),
    ):
        assert np.array_equal(read_matrices(save(any_name=saved, fc=np.array([[28e9]])), 3, 4), wanted)


def test_axes_of_length_one_are_set_aside(save):
    last = np.moveaxis(H, 0, -1)
    for saved, wanted in (
        (H[..., None], H),  # DeepMIMO's users
        (last[None], H),  # and its subcarriers
        (H[0].reshape(1, 3, 1, 4, 1, 1), H[:1]),  # Sionna's
        (H.reshape(5, 3, 1, 4, 1, 1), H),
        (last.reshape(1, 3, 1, 4, 1, 5), H),
        (H.transpose(1, 0, 2).reshape(1, 3, 5, 4, 1, 1), H),
        (H.reshape(5, 1, 3, 1, 4, 1, 1), H),
        (H.reshape(1, 5, 3, 4), H),
    ):
        assert np.array_equal(read_matrices(save(H=saved), 3, 4), wanted)


def test_the_tools_own_layouts_settle_a_cube(save):
    cube = np.arange(64.0).reshape(4, 4, 4)
    assert np.array_equal(read_matrices(save(H=cube[..., None]), 4, 4), cube)
    for shape in ((1, 4, 4, 4), (1, 4, 1, 4, 4, 1)):
        assert np.array_equal(read_matrices(save(H=cube.reshape(shape)), 4, 4), np.moveaxis(cube, -1, 0))


def test_what_octave_itself_saved():
    """A workspace with text, cells, structs, a range, and logical and sparse matrices beside these."""
    file, counting = SAMPLES / "channels" / "octave.txt", np.arange(1, 25).reshape(2, 4, 3).transpose(0, 2, 1)
    wanted = {"H": counting[:1] + 0.5j * (13 - counting[:1]), "S": counting * (1 - 2j), "R": counting[:1]}
    for name, matrices in {**wanted, "I": wanted["R"]}.items():
        assert np.array_equal(scenario(elements=(3, 4), file=file, variable=name).source.stored, matrices)
    with pytest.raises(InputError, match=r": H \[3, 4\], I \[3, 4\], R \[3, 4\], S \[3, 4, 2\] all fit"):
        read_matrices(file, 3, 4)
    assert np.array_equal(read_matrices(SAMPLES / "channels" / "octave-hdf5.mat", 3, 4), wanted["H"])


def test_octaves_text_from_windows_or_cut(tmp_path):
    text = "# name: H\r\n# type: matrix\r\n# rows: 2\r\n# columns: 2\r\n 1 2\r\n 3 4.25\r\n"
    (tmp_path / "h.mat").write_bytes(text.encode())
    assert read_matrices(tmp_path / "h.mat", 2, 2).tolist() == [[[1, 2], [3, 4.25]]]
    for lost, cause in ((3, "cut short"), (9, "another count of numbers")):
        (tmp_path / "h.mat").write_bytes(text[:-lost].encode())
        with pytest.raises(InputError, match=cause):
            read_matrices(tmp_path / "h.mat", 2, 2)


def test_trials_take_the_snapshots_in_turn(save):
    loaded = scenario(elements=(3, 4), file=save(H=H), index=3)
    assert np.array_equal([loaded.truth(trial).channel for trial in range(4)], H[[3, 4, 0, 1]])
    assert loaded.truth().paths is None
    with pytest.raises(InputError, match=r"channel\.index = 5 .* 0 to 4"):
        scenario(elements=(3, 4), file=save(H=H), index=5)


def test_shapes_that_do_not_fit_are_explained(save):
    for saved, ms, cause in (
        (H[0].T, 3, r"\[4, 3\] is transposed"),
        (H.transpose(0, 2, 1), 3, "is transposed"),
        (H.T, 3, "is transposed"),
        (H.transpose(0, 2, 1)[..., None], 3, "is transposed"),
        (np.stack([H, H], axis=-1), 3, "at most one more axis longer than 1"),
        (H[0], 1, r"\[3, 4\], but the link needs numbers of shape \[1, 4\]"),
        (H, 2, r"\[5, 3, 4\], but the link needs numbers of shape \[2, 4\]"),
    ):
        with pytest.raises(InputError, match=cause):
            read_matrices(save(H=saved), ms, 4)


def test_a_cube_has_its_snapshots_first_unless_matlab_saved_it(save):
    cube = np.arange(64.0).reshape(4, 4, 4)
    if (file := save(H=cube)).suffix == ".mat":
        with pytest.raises(InputError, match="first axis or its last"):
            read_matrices(file, 4, 4)
    else:
        assert np.array_equal(read_matrices(file, 4, 4), cube)


@pytest.mark.parametrize("value", [np.nan, complex(0, np.inf), 1e200])
def test_nan_is_refused_with_its_place(save, value):
    spoiled = np.moveaxis(H, 0, -1).copy()
    spoiled[1, 2, 4] = value
    with pytest.raises(InputError, match=r"at \[1, 2, 4\], counted from 0"):
        read_matrices(save(H=spoiled), 3, 4)


@pytest.mark.parametrize("name", list(WRITERS)[1:])
def test_two_that_fit_need_a_name(tmp_path, name):
    WRITERS[name](tmp_path / name, {"one": H[0], "two": H[1]})
    assert np.array_equal(read_matrices(tmp_path / name, 3, 4, "two"), H[1:2])
    with pytest.raises(InputError, match=r"one \[3, 4\], two \[3, 4\] all fit.*channel\.variable"):
        read_matrices(tmp_path / name, 3, 4)
    with pytest.raises(InputError, match="no variable 'three'; it holds one"):
        read_matrices(tmp_path / name, 3, 4, "three")


def test_a_horns_channel_may_be_a_vector(tmp_path):
    np.save(tmp_path / "h.npy", H[0, 0])
    assert np.array_equal(read_matrices(tmp_path / "h.npy", 4, 1), H[0, 0].reshape(1, 4, 1))


def test_a_matlab_workspace_with_other_things_in_it(tmp_path):
    others = {
        "note": "text",
        "s": {"H": H[1]},
        "mask": np.ones((3, 4), bool),
        "c": np.array([1, "a"], object),
    }
    scipy.io.savemat(tmp_path / "all.mat", {**others, "G": H[0]}, do_compression=True)
    assert np.array_equal(read_matrices(tmp_path / "all.mat", 3, 4), H[:1])


@pytest.mark.parametrize(
    "name", ["testcomplex_6.1_SOL2", "testcomplex_7.4_GLNX86", "test3dmatrix_6.5.1_GLNX86"]
)
def test_v5_files_that_matlab_itself_wrote(name):
    """Big-endian, compressed, and doubles stored as bytes."""
    (variable,) = matlab_variables(from_matlab(name).read_bytes())
    assert np.array_equal(variable.load(), scipy.io.loadmat(from_matlab(name))[variable.name])


def test_a_v73_file_that_matlab_itself_wrote():
    wanted = scipy.io.loadmat(from_matlab("testdouble_7.4_GLNX86"))["testdouble"]
    assert np.array_equal(read_matrices(from_matlab("testhdf5_7.4_GLNX86"), 1, 9), [wanted])


def from_matlab(name):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}.mat"
    return path if path.exists() else pytest.skip("needs scipy's test data")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "h.npy", np.full((3, 4), Trap()), allow_pickle=True)
    with pytest.raises(InputError, match="not a plain array of numbers"):
        read_matrices(tmp_path / "h.npy", 3, 4)


def test_a_cut_file_is_refused(save):
    path = save(H=H)
    whole = path.read_bytes()
    for size in (0, 5, 130, 200, len(whole) // 2, len(whole) - 20):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=path.name):
            read_matrices(path, 3, 4)


@pytest.mark.parametrize("name", list(WRITERS)[:5])
def test_damage_gives_a_matrix_or_a_message(tmp_path, name):
    WRITERS[name](tmp_path / name, {"H": H[:1]})
    whole, rng, refused = (tmp_path / name).read_bytes(), random.Random(0), 0
    for _ in range(100):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] = rng.randrange(256)
        (tmp_path / name).write_bytes(damaged)
        try:
            assert np.isfinite(read_matrices(tmp_path / name, 3, 4)).all()
        except InputError:
            refused += 1
    assert refused > 5


def huge_npz(path):
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        head, {"descr": "<c16", "fortran_order": False, "shape": (10**8, 3, 4)}
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("H.npy", head.getvalue() + bytes(30 << 20))


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**9, 4, 3), PAIR, chunks=(1000, 4, 3))


def crumbled_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**6, 4, 3), PAIR, chunks=(1, 1, 1))


def swelling_hdf5(path):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("H", (4, 3), PAIR, compression="gzip")
        dataset.id.write_direct_chunk((0, 0), zlib.compress(bytes(30 << 20), 1))


def linked_hdf5(path):
    save_v73(path.with_name("other.mat"), {"H": H})
    with h5py.File(path, "w") as file:
        file["H"] = h5py.ExternalLink(path.with_name("other.mat"), "H")
        file.create_dataset("G", (4, 3), "f8", external=[(path.with_name("other.mat"), 0, 96)])


def swelling_v7(path):
    """Its shape is small, but its data claims a gigabyte."""
    scipy.io.savemat(path, {"H": H[0].real})
    plain = path.read_bytes()
    packed = zlib.compress(plain[128:-100] + struct.pack("<I", 1 << 30) + bytes(30 << 20), 1)
    path.write_bytes(plain[:128] + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (huge_npz, "more entries than the limit"),
        (huge_hdf5, "more entries than the limit"),
        (crumbled_hdf5, "chunks are past the limits"),
        (swelling_hdf5, "does not unpack to its stated size"),
        (linked_hdf5, r"G \(not a plain array of numbers\), H \(not"),
        (swelling_v7, "cannot read"),
    ],
)
def test_a_small_file_that_unpacks_hugely_is_refused_in_little_memory(tmp_path, write, cause):
    write(tmp_path / "h.mat")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_matrices(tmp_path / "h.mat", 3, 4)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
