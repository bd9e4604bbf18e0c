"""weights.npz, and the spool of fixed-size records, a file for each point, from which it is put together."""

import contextlib
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from beamrig.link.plan import Plan
from beamrig.link.result import Result
from beamrig_profiles import InputError, Profile
from beamrig_profiles.codes import rf_weights

WEIGHTS, SPOOL = "weights.npz", ".weights"
_BLOCK_BYTES = 1 << 22


@dataclass(frozen=True)
class WeightLayout:
    """One trial's record: a field for each array, padded with zeros to the largest point's shape."""

    record: np.dtype[np.void]

    @property
    def names(self) -> tuple[str, ...]:
        return self.record.names or ()

    def pack(self, plan: Plan, result: Result | None) -> bytes:
        """A trial that failed has shapes and bits, and zeros for its weights."""
        record = np.zeros((), self.record)
        if "subcarriers" in self.names:
            record["subcarriers"] = plan.band.subcarriers
        hybrids = (result.precoder, result.combiner) if result else (None, None)
        for end, array, hybrid in zip("fw", (plan.bs, plan.ms), hybrids, strict=True):
            bits = array.profile.rf.phase_bits
            record[f"{end}_shape"] = array.elements, array.chains, plan.streams
            record[f"{end}_phase_bits"] = bits
            if hybrid is None:
                continue
            parts: dict[str, NDArray[Any]] = {"codes": hybrid.phase, "bb": hybrid.baseband}
            if f"{end}_gain_codes" in self.names:
                parts["gain_codes"] = hybrid.gain
            if f"{end}_rf" in self.names:
                parts["rf"] = rf_weights(array.profile, hybrid.phase, hybrid.gain)
            if end == "w":  # y = Wᴴ(…), and the device does not conjugate
                parts = {name: part.conj() for name, part in parts.items()}
                parts["codes"] = -hybrid.phase.astype(np.int64) % 2**bits
            for name, part in parts.items():
                field = record[f"{end}_{name}"]
                padded = np.array(
                    part, ndmin=field.ndim
                )  # a narrowband point among others has one subcarrier
                field[tuple(map(slice, padded.shape))] = padded
        return record.tobytes()

    def blocks(self, count: int) -> Iterator[int]:
        """Sizes that add up to `count` records, each small enough to hold in memory."""
        size = max(1, _BLOCK_BYTES // self.record.itemsize)
        return (min(size, count - first) for first in range(0, count, size))


def layout_for(plans: Sequence[Plan]) -> WeightLayout:
    fields: list[tuple[str, str, tuple[int, ...]]] = []
    streams = max(plan.streams for plan in plans)
    band = max(plan.band.shape for plan in plans)
    if band:
        fields.append(("subcarriers", "<i4", ()))
    for end, arrays in (("f", [plan.bs for plan in plans]), ("w", [plan.ms for plan in plans])):
        matrix = max(array.elements for array in arrays), max(array.chains for array in arrays)
        fields += [(f"{end}_codes", "<i2", matrix), (f"{end}_bb", "<c16", (*band, matrix[1], streams))]
        fields += [(f"{end}_shape", "<i4", (3,)), (f"{end}_phase_bits", "<i4", ())]
        if any(array.profile.rf.gain_bits for array in arrays):
            fields.append((f"{end}_gain_codes", "<i2", matrix))
        if not all(_only_phases(array.profile) for array in arrays):
            fields.append((f"{end}_rf", "<c8", matrix))  # exact, since states have 15 bits
    return WeightLayout(np.dtype(fields))


def _only_phases(profile: Profile) -> bool:
    """Whether exp(2πj·code/2^N_Q) is all there is to the analog matrix."""
    rf = profile.rf
    return not (rf.gain_bits or rf.phase_states or rf.iq_bits) and bool(profile.connected.all())


def spool_file(spool: Path, point: int) -> Path:
    return spool / f"{point}.bin"


def write_archive(out: IO[bytes], layout: WeightLayout, spool: Path, points: int, trials: int) -> None:
    """The same records always give the same bytes."""
    with zipfile.ZipFile(out, "w") as archive:
        for name in layout.names:
            field = layout.record[name]
            header = {
                "descr": field.base.str,
                "fortran_order": False,
                "shape": (points * trials, *field.shape),
            }
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header)
                for point in range(points):
                    with spool_file(spool, point).open("rb") as file:
                        for count in layout.blocks(trials):
                            block = np.frombuffer(file.read(count * layout.record.itemsize), layout.record)
                            member.write(block[name].tobytes())


def unpack_archive(path: Path, layout: WeightLayout, spool: Path, points: int) -> None:
    """Makes the spool again, so that a finished sweep can go on."""
    shutil.rmtree(spool, ignore_errors=True)
    spool.mkdir()
    try:
        with zipfile.ZipFile(path) as archive, contextlib.ExitStack() as stack:
            members = {name: stack.enter_context(archive.open(f"{name}.npy")) for name in layout.names}
            for name, member in members.items():
                npy.read_magic(member)
                shape, _, kind = npy.read_array_header_1_0(member)
                if np.dtype((kind, shape[1:])) != layout.record[name] or shape[0] % points:
                    raise ValueError(name)
            for point in range(points):
                with spool_file(spool, point).open("wb") as file:
                    for count in layout.blocks(shape[0] // points):
                        block = np.zeros(count, layout.record)
                        for name, member in members.items():
                            field = layout.record[name]
                            block[name] = np.frombuffer(member.read(count * field.itemsize), field)
                        file.write(block.tobytes())
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError):
        raise InputError(
            f"{path} is not as the sweep wrote it; move it away, and the same sweep command makes it anew"
        ) from None
