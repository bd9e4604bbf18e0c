"""Sionna RT's paths as a list of paths. Sionna is never imported: only its `Paths` object's members are read."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beamrig_profiles import InputError
from beamrig_profiles.arrays import Real
from beamrig_profiles.io.files import write_whole

_HEADER = "snapshot,gain_db,phase_deg,delay_ns,aod_deg,aod_el_deg,aoa_deg,aoa_el_deg,doppler_hz"
_MEMBERS = ("cir", "valid", "theta_t", "phi_t", "theta_r", "phi_r", "doppler")


def save_sionna_paths(paths: Any, file: str | Path, *, tx: int = 0) -> Path:
    """Writes what Sionna RT's `PathSolver` found as a list of paths for `channel.file`.

    Trace between single isotropic antennas. The arrays, their elements' patterns and their orientations are applied
    later, from the profiles and `channel.bs_orientation_deg` and `channel.ms_orientation_deg`. Gains hold the path
    loss, so set `channel.tx_power_dbm`. Phases hold the carrier's turn, as those of Sionna's `cir` do.

    Parameters
    ----------
    paths
        A `sionna.rt.Paths` of version 1 or later, or a sequence of them, such as the steps of a drive. Each receiver
        of each is a snapshot, in order; one that no path reaches is an outage.
    file
        The CSV file to write.
    tx
        The transmitter that is the BS, counted from 0 as Sionna does.

    Returns
    -------
    Path
        That of the file.

    Examples
    --------
    >>> def trace(rt, scene):  # with sionna.rt and a scene of yours; tools/check_sionna.py is a whole program
    ...     antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    ...     scene.tx_array = scene.rx_array = antenna
    ...     return save_sionna_paths(rt.PathSolver()(scene), "street.csv")
    """
    steps = paths if isinstance(paths, Iterable) else [paths]
    text = io.StringIO()
    for snapshot, rows in enumerate(rows for step in steps for rows in _receivers(step, tx)):
        np.savetxt(text, rows, fmt=f"{snapshot}" + ",%.9g" * rows.shape[1])
        if not len(rows):
            text.write(f"{snapshot}{',' * rows.shape[1]}\n")
    if not text.tell():
        raise InputError("save_sionna_paths was given no receivers; add one to the scene, and trace it again")
    write_whole(Path(file), f"{_HEADER}\n{text.getvalue()}")
    return Path(file)


def _receivers(paths: Any, tx: int) -> Iterator[Real]:
    """For each receiver, [path, column] in the header's order from gain_db on."""
    if not all(hasattr(paths, member) for member in _MEMBERS):
        raise InputError(
            f"save_sionna_paths was given a {type(paths).__name__}; give what a PathSolver of Sionna RT 1 or later "
            "returns, and not its cir() or cfr()"
        )
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    receivers, rx_antennas, transmitters, tx_antennas, count, _ = gains.shape
    if (tx_antennas, rx_antennas) != (1, 1):
        raise InputError(
            f"these paths were traced between {tx_antennas} and {rx_antennas} antennas, whose responses would be "
            "counted twice; trace with scene.tx_array = scene.rx_array = "
            'PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")'
        )
    if not 0 <= tx < transmitters:
        raise InputError(f"tx = {tx}: the scene has {transmitters} transmitters, counted from 0; choose one")
    members = (getattr(paths, member) for member in _MEMBERS[1:])
    gain, delay, valid, zod, aod, zoa, aoa, doppler = (
        np.asarray(values).reshape(receivers, transmitters, count)[:, tx]
        for values in (gains, delays, *members)
    )
    kept = valid.astype(bool) & (gain != 0)
    gain_db = 20 * np.log10(np.abs(np.where(kept, gain, 1)))
    angles = np.degrees(np.array([aod, np.pi / 2 - zod, aoa, np.pi / 2 - zoa], dtype=np.float64))
    angles[1::2] = angles[1::2].clip(-90, 90)  # single precision's π lies a little past the pole
    columns = np.stack([gain_db, np.angle(gain, deg=True), 1e9 * delay, *angles, doppler], axis=-1)
    return (rows[keep] for rows, keep in zip(columns, kept, strict=True))
