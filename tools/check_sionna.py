"""Holds `beamrig.save_sionna_paths` and the array model against Sionna RT itself.

It traces Sionna's street canyon twice, between single antennas and between turned panels, and prints how far the
channel that beamrig builds from the first lies from Sionna's own of the second. It needs `pip install sionna-rt`, and
on a CPU, LLVM 20 named by DRJIT_LIBLLVM_PATH. CI does not run it.
"""

import tempfile
from pathlib import Path

import numpy as np
from sionna import rt

from beamrig import save_sionna_paths
from beamrig.antenna.array import antenna_array
from beamrig.channels.source import open_channel
from beamrig.experiment.channel import Channel
from beamrig_profiles import Profile, load_profile

BS_YAW_DEG, MS_YAW_DEG, STEPS, INTERVAL_S = -20.0, 170.0, 2, 1e-4
PLACES = [[0, 0, -50], [20, -2, 1.5], [45, 3, 1.5]]  # the first is under the ground, and so an outage


def trace(scene, bs_size, ms_size, pattern):
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, polarization="V")
        for rows, columns in (bs_size, ms_size)
    )
    return rt.PathSolver()(scene, max_depth=2, refraction=False, samples_per_src=100_000)


def same_array(sionna_array):
    """With Sionna's own positions, so that the elements are in its order."""
    points = np.asarray(sionna_array.normalized_positions, dtype=float).T
    board = load_profile("paper-ms").model_dump(exclude_unset=True)
    board["array"] = {
        "elements": len(points),
        "positions_wavelengths": tuple(map(tuple, points.tolist())),
        "element_model": "tr38901",
    }
    return antenna_array(Profile.model_validate(board))


def main():
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.add(rt.Transmitter("bs", [-20, 7, 6], orientation=[float(np.radians(BS_YAW_DEG)), 0, 0]))
    for number, place in enumerate(PLACES):
        turned = [float(np.radians(MS_YAW_DEG)), 0, 0]
        scene.add(rt.Receiver(f"ms{number}", place, orientation=turned, velocity=[10, 0, 0]))
    with tempfile.TemporaryDirectory() as folder:
        file = save_sionna_paths(trace(scene, (1, 1), (1, 1), "iso"), Path(folder) / "street.csv")
        theirs = trace(scene, (8, 8), (2, 4), "tr38901").cfr(
            [0.0],
            sampling_frequency=1 / INTERVAL_S,
            num_time_steps=STEPS,
            normalize_delays=False,
            out_type="numpy",
        )
        keys = Channel(
            file=str(file), bs_orientation_deg=(BS_YAW_DEG, 0, 0), ms_orientation_deg=(MS_YAW_DEG, 0, 0)
        )
        bs, ms = same_array(scene.tx_array), same_array(scene.rx_array)
        source = open_channel(keys, 0, bs, ms)
    for receiver in range(len(PLACES)):
        paths = source.draw(receiver)[1]
        for step in range(STEPS):
            wanted = theirs[receiver, :, 0, :, step, 0]
            ours = paths.scaled(np.exp(2j * np.pi * paths.doppler_hz * step * INTERVAL_S)).channel(bs, ms)
            if wanted.any():
                verdict = f"{20 * np.log10(np.linalg.norm(ours - wanted) / np.linalg.norm(wanted)):.0f} dB"
            else:
                verdict = "Sionna has an outage"
            print(f"receiver {receiver}, step {step}: {len(paths)} paths, {verdict}")


if __name__ == "__main__":
    main()
