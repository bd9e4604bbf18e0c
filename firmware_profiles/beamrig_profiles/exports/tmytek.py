"""The format `tmytek`: a BBox's beam table, as CSV with a row for each beam and channel.

The description goes into an eleventh column, which the vendor's loader does not read.
"""

import csv
import io

import numpy as np

from beamrig_profiles import limits
from beamrig_profiles.arrays import Complex, Ints, Real
from beamrig_profiles.codes import nearest, rf_codes
from beamrig_profiles.exports.checksum import find_metadata, numbers, verify_metadata, with_checksum
from beamrig_profiles.exports.codebook_file import (
    CodebookFile,
    EncodedFile,
    ExportOptions,
    ExportSource,
    beams_with_baseband,
    header_with_baseband,
)
from beamrig_profiles.io.tables import Table, read_table
from beamrig_profiles.registers.tmytek import PHASE_STEP_DEG, channel_numbers, check_profile, encode_settings
from beamrig_profiles.schema import Direction, Profile

COLUMNS = (
    "Mode",
    "BeamID",
    "BeamType",
    "beam_db",
    "beam_theta",
    "beam_phi",
    "ch",
    "ch_sw",
    "ch_db",
    "ch_deg",
)
_MODES: tuple[Direction, ...] = ("tx", "rx")
_BY_CHANNEL = 1
_BLANK_CDB = 10**6  # stands for a blank gain, in hundredths of a dB
_OFF = 1e-12  # not 0, so that an element that is off keeps its phase
_CELL_CHARACTERS = 30_000  # what a spreadsheet keeps


def write(codebook: CodebookFile, options: ExportOptions) -> EncodedFile:
    """Every gain is written: the vendor's loader takes a blank for whatever gain it had stored before."""
    profile, board, beams, warnings = codebook.profile, codebook.profile.board, codebook.beams, []
    off, gain_db, phase_deg, raised_db = encode_settings(
        profile, beams.phase, beams.gain, board.full_gain_db or 0, board.gain_spread_db
    )
    if board.full_gain_db is None:
        warnings.append("ch_db is an absolute gain, and full gain is written as 0 dB; set board.full_gain_db")
    if raised_db:
        warnings.append(
            f"four channels on a chip may differ by board.gain_spread_db = {board.gain_spread_db:g} dB, so gains "
            f"were raised by up to {raised_db:g} dB, which the figures include; raise that key if your "
            "device's getELEDR allows more"
        )
    mode, channels = codebook.header.direction, channel_numbers(profile)
    rows = [
        (
            beam + 1,
            _BY_CHANNEL,
            channels[n],
            int(off[beam, n]),
            round(100 * gain_db[beam, n]),
            phase_deg[beam, n],
        )
        for beam in range(len(beams))
        for n in np.argsort(channels)
    ]
    content = numbers([(_MODES.index(mode), *row) for row in rows])
    metadata = with_checksum(header_with_baseband(codebook), content)
    notes = [" | ".join(metadata.summary())[:_CELL_CHARACTERS], *metadata.lines(_CELL_CHARACTERS)]
    cells = [
        [mode.upper(), beam, kind, "", "", "", channel, switch, f"{cdb / 100:g}", degrees]
        for beam, kind, channel, switch, cdb, degrees in rows
    ]
    cells += [[""] * len(COLUMNS)] * (len(notes) - len(cells))
    notes += [""] * (len(cells) - len(notes))
    text = io.StringIO()
    table = ([*row, note] for row, note in zip(cells, notes, strict=True))
    csv.writer(text).writerows([[*COLUMNS, "about"], *table])
    return EncodedFile(text.getvalue().encode(), metadata.checksum, tuple(warnings))


def _rows(table: Table) -> Ints:
    """[row, field], with the fields of `write`'s rows."""
    modes = [mode.lower() for mode in table.cells("Mode")]
    for row, mode in enumerate(modes):
        if mode not in _MODES:
            raise table.refusal(row, f"Mode is {mode[:20]!r}; write TX or RX")
    kinds, channels = table.integers("BeamType", 0, 1), np.ones(len(table), np.int64)
    channels[kinds == _BY_CHANNEL] = table.where(kinds == _BY_CHANNEL).integers("ch", 1, 4 * limits.ELEMENTS)
    fields = [
        np.array([mode == "rx" for mode in modes]),
        table.integers("BeamID", 1, limits.TABLE_DEPTH),
        kinds,
        channels,
        table.integers("ch_sw", 0, 1, blank=0),
        nearest(100 * table.numbers("ch_db", -limits.LEVEL_DB, limits.LEVEL_DB, blank=_BLANK_CDB / 100)),
        table.integers("ch_deg", -360, 360, blank=0),
    ]
    return np.stack(fields, axis=1).astype(np.int64)


def read(source: ExportSource) -> CodebookFile:
    """As in the vendor's loader, rows without a Mode are passed over. Blanks are read as on, full gain and 0°."""
    whole = read_table(source.path, COLUMNS[:3], (*COLUMNS[3:], "about"))
    table = whole.where(np.array([bool(mode) for mode in whole.cells("Mode")]))
    if not len(table):
        raise source.refusal("no row has a Mode; write TX or RX")
    rows = _rows(table)
    metadata = find_metadata("\n".join(whole.cells("about")))
    header, checksum = verify_metadata(source, metadata, numbers(sorted(rows.tolist())))
    profile = source.chosen_profile(header)
    check_profile(profile)
    direction, warnings = source.chosen_direction({_MODES[mode] for mode in rows[:, 0]})
    chosen = np.flatnonzero(rows[:, 0] == _MODES.index(direction))
    ids = np.unique(rows[chosen, 1])
    weights = _weights(profile, table, rows, chosen, ids)
    if not rows[chosen, 2].all():
        warnings += ("beams given by their angles are taken as ideal ones, with phi = 0 along +y",)
    by_channel = rows[chosen][rows[chosen, 2] == _BY_CHANNEL]
    if (by_channel[:, 5] == _BLANK_CDB).any():
        warnings += ("a blank ch_db is read as full gain, but a BBox keeps the gain that it had; write each",)
    if (by_channel[:, 6] % PHASE_STEP_DEG).any():
        warnings += (f"a BBox takes phases in steps of {PHASE_STEP_DEG}°, and some ch_deg lie between them",)
    if not profile.rf.gain_bits and not np.allclose(abs(weights), abs(weights[:, :1])):
        raise source.refusal(
            f"its channels differ in gain, which {profile.name} cannot set; give it rf.gain_bits"
        )
    beams = beams_with_baseband(profile, header, *rf_codes(profile, weights[..., None]))
    return source.codebook(header, checksum, beams, ids, direction, warnings)


def _weights(profile: Profile, table: Table, rows: Ints, chosen: Ints, ids: Ints) -> Complex:
    """[beam, element]. Full gain is the profile's, or else the highest that the table gives."""
    elements = {channel: element for element, channel in enumerate(channel_numbers(profile))}
    gains = [cdb for cdb in rows[chosen, 5].tolist() if cdb != _BLANK_CDB]
    stated = profile.board.full_gain_db
    full = max(gains + ([] if stated is None else [100 * stated]), default=0)
    directions = _directions(table)
    weights = np.ones((len(ids), len(elements)), dtype=np.complex128)
    for row, beam in zip(chosen.tolist(), np.searchsorted(ids, rows[chosen, 1]).tolist(), strict=True):
        kind, channel, off, cdb, degrees = rows[row, 2:].tolist()
        if kind != _BY_CHANNEL:
            weights[beam] = np.exp(-2j * np.pi * profile.array.points @ directions[row])
        elif channel not in elements:
            raise table.refusal(row, f"{profile.name} has no element on channel {channel}; check the profile")
        else:
            size = _OFF if off else 10 ** ((min(cdb, full) - full) / 2000)
            turn = np.radians(profile.board.phase_sign * degrees)
            weights[beam, elements[channel]] = size * np.exp(1j * turn)
    return weights


def _directions(table: Table) -> Real:
    """[row, 3]: theta is from boresight, and phi turns from the array's +y towards its +z."""
    theta, phi = (np.radians(table.numbers(name, -360, 360, blank=0)) for name in COLUMNS[4:6])
    return np.stack([np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)], axis=1)
