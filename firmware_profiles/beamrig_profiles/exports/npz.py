"""The format `npz`: numpy arrays, in a zip file whose bytes depend on nothing but the codebook."""

import io
import zipfile

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Real
from beamrig_profiles.codes import Beams, baseband_codes, baseband_weights, element_weights
from beamrig_profiles.exports.checksum import verify_metadata, with_checksum
from beamrig_profiles.exports.codebook_file import CodebookFile, EncodedFile, ExportOptions, ExportSource
from beamrig_profiles.io.npy import Array, read_npz

Arrays = dict[str, Array]


def write(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    beams, profile, norms = codebook.beams, codebook.profile, codebook.norms
    arrays: Arrays = {
        "phase_codes": beams.phase.astype("<i4"),  # signed, so that differences of codes do not wrap
        "baseband": _over(baseband_weights(beams.baseband, profile.baseband.weight_bits), norms),
        "level": codebook.level.astype("<i4"),
        "sector": codebook.sector.astype("<i4"),
        "gain_codes": beams.gain.astype("<i4"),
        "baseband_codes": beams.baseband + 0.0,
        "trim_cdb": codebook.trims.astype("<i4"),
        "weights": _over(element_weights(profile, beams), norms),
        "phase_bits": np.array(profile.rf.phase_bits, "<i4"),
        "connected": profile.connected,
    }
    if codebook.header.angles_deg is not None:
        arrays["angle_deg"] = np.array(codebook.header.angles_deg)
    if codebook.header.elevations_deg is not None:
        arrays["elevation_deg"] = np.array(codebook.header.elevations_deg)
    metadata = with_checksum(codebook.header, _content(arrays))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in (arrays | {"about": np.array(metadata.text)}).items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, and not compressed, since zlibs differ
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            with archive.open(entry, "w") as file:
                np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)
    return EncodedFile(buffer.getvalue(), metadata.checksum)


def _over(values: Complex, norms: Real) -> Complex:
    """Real divisions round alike everywhere; adding zero takes the sign off −0."""
    return (np.ascontiguousarray(values).view(np.float64) / norms[:, None] + 0.0).view(np.complex128)


def _content(arrays: Arrays) -> bytes:
    return b"".join(
        f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes() for name in sorted(arrays)
    )


def read(source: ExportSource) -> CodebookFile:
    """A file of someone else's needs `phase_codes`, and may have `gain_codes` and `baseband`."""
    arrays = read_npz(source.path, "save it again with numpy.savez")
    text = arrays.pop("about", None)
    header, checksum = verify_metadata(source, None if text is None else str(text), _content(arrays))
    profile = source.matching_profile(header)
    shape = (profile.array.elements, profile.rf.chains)
    phase = arrays.get("phase_codes", np.zeros(0))
    if phase.shape[1:] != shape:
        raise source.refusal(
            f"it needs an array phase_codes of shape [beam, {shape[0]} elements, {shape[1]} chains] for "
            f"{profile.name}, and has {list(phase.shape) if 'phase_codes' in arrays else 'none'}"
        )
    full = np.broadcast_to((2**profile.rf.gain_bits - 1) * profile.connected, phase.shape)
    gain = arrays.get("gain_codes", full)
    baseband = arrays.get("baseband_codes", arrays.get("baseband", np.ones(phase.shape[::2])))
    for name, array, kinds in (
        ("phase_codes", phase, "iuf"),
        ("gain_codes", gain, "iuf"),
        ("baseband", baseband, "iufc"),
    ):
        if array.dtype.kind not in kinds:
            raise source.refusal(f"{name} holds values of type {array.dtype}; give plain numbers")
        wrong = ~np.isfinite(array) if "c" in kinds else ~np.isin(array, np.arange(2**limits.PHASE_BITS))
        if wrong.any():
            place = np.argwhere(wrong)[0].tolist()
            raise source.refusal(f"{name}{place} is {array[tuple(place)]}; give a code, or a finite weight")
    if baseband.shape != phase.shape[::2]:
        raise source.refusal(f"baseband has shape {list(baseband.shape)}; give it [beam, chain]")
    baseband = baseband.astype(np.complex128)
    if "baseband_codes" not in arrays:
        baseband = baseband_codes(baseband, profile.baseband.weight_bits)
    return source.codebook(header, checksum, Beams(phase.astype(np.uint16), gain.astype(np.uint16), baseband))
