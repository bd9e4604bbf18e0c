# %% [markdown]
# # A panel on ray-traced paths
#
# A ray tracer gives each path's directions in the scene's frame, with its loss and delay. To need no download, this
# traces a street by the method of images: the direct path, one off the ground, and one off each wall. For a real
# scene, give `read_paths` a Q-D trace, a DeepMIMO folder, or what `beamrig.save_sionna_paths` wrote.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import beamrig
from beamrig.antenna import antenna_array
from beamrig.channels import read_paths
from beamrig.plot import plot_beam, plot_paths

mast, user = np.array([0, -4, 10]), np.array([25, 5, 1.5])  # in metres; the street runs along x
wavelength = 299_792_458 / 28e9
rows = []
for axis, plane, loss_db in [(None, 0, 0), (2, 0, 8), (1, 12, 6), (1, -12, 6)]:
    mirror = np.where(np.arange(3) == axis, -1, 1)
    leaving = mirror * user + (1 - mirror) * plane - mast
    metres = np.linalg.norm(leaving)
    row = {"gain_db": 20 * np.log10(wavelength / (4 * np.pi * metres)) - loss_db}
    row |= {"phase_deg": -360 * (metres / wavelength % 1), "delay_ns": metres / 0.299792458}
    for name, (x, y, z) in {"aod": leaving, "aoa": -mirror * leaving}.items():
        row[f"{name}_deg"], row[f"{name}_el_deg"] = np.degrees([np.arctan2(y, x), np.arcsin(z / metres)])
    rows.append(row)
pd.DataFrame(rows).to_csv("street.csv", index=False)

# %% [markdown]
# The BS is an 8×8 panel that tilts 10° down, and the MS a 4×8 panel that faces back up the street. An orientation is
# yaw, pitch and roll. `read_paths` turns the directions into each panel's own frame.

# %%
turned = {"bs_orientation_deg": (0, 10, 0), "ms_orientation_deg": (180, 0, 0)}
(paths,) = read_paths("street.csv", **turned)
print(pd.DataFrame(paths.columns()).round(1))

# %% [markdown]
# Train on those paths. Their gains hold the path loss, so give the transmit power, from which the SNR follows.
# The result's gains are relative to a path of average strength.

# %%
keys = {"bs.profile": "planar-8x8", "ms.profile": "planar-4x8", "training.strategy": "compressive"}
link = beamrig.load_experiment(None, keys | {"channel.tx_power_dbm": 10})
result = beamrig.run(link, channel=paths)
print(result, *result.paths, *result.warnings, sep="\n")

# %% [markdown]
# The shading is the gain of the beams that each end was loaded with, and a line marks each stream's half power.

# %%
bs, ms = antenna_array("planar-8x8"), antenna_array("planar-4x8")
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
plot_beam(bs, result.precoder_matrix.T, ax=left).set_title("BS")
plot_beam(ms, result.combiner_matrix.conj().T, ax=right).set_title("MS")
for ax, end in ((left, {"bs": bs}), (right, {"ms": ms})):
    plot_paths(paths, **end, kind="true", ax=ax)
    plot_paths(result.paths, **end, ax=ax)
left.legend()
figure.colorbar(right.images[0], ax=right, label="array gain (dB)")
plt.show()
