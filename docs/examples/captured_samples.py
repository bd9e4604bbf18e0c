# %% [markdown]
# # Paths from samples that you captured
#
# You stepped both arrays through some beams with your own scripts, and took a complex sample for each pair. That is
# all that `estimate_paths` needs. Random phases make good beams: 60 of them serve where a full scan takes 256.
#
# This first cell stands in for your bench. It saves 6-bit phase codes, and samples in volts.

# %%
import matplotlib.pyplot as plt
import numpy as np

from beamrig.antenna import Paths, line_array
from beamrig.beamforming import hybrid_precoder, spectral_efficiency
from beamrig.estimation import estimate_paths
from beamrig.plot import plot_paths

bs, ms, random = line_array(16), line_array(16), np.random.default_rng(1)
truth = Paths.from_angles(aod_deg=[12, -40, 33], aoa_deg=[-20, 35, 50], gain=[1e-3, 5e-4j, -2e-4])
H = truth.channel(bs, ms)
tx_codes, rx_codes = random.integers(64, size=(2, 60, 16))
volts = np.einsum("mi,ij,mj->m", np.exp(2j * np.pi * rx_codes / 64), H, np.exp(2j * np.pi * tx_codes / 64))
volts += random.normal(scale=1e-3, size=(60, 2)) @ [1, 1j]
np.savez("capture.npz", tx_codes=tx_codes, rx_codes=rx_codes, volts=volts)

# %% [markdown]
# Turn the codes into the weights that the elements applied. If your board's codes delay the phase, the sign is minus;
# `found.warnings` tells of a wrong one. Neither the noise level nor the number of paths need be known.

# %%
capture = np.load("capture.npz")
tx, rx = (np.exp(2j * np.pi * capture[name] / 64) for name in ("tx_codes", "rx_codes"))
found = estimate_paths(capture["volts"], tx, rx, bs, ms)
print(found, *found.paths, sep="\n")

plot_paths(truth, bs, ms, kind="true")
plot_paths(found.paths, bs, ms, numbered=True).legend()

# %% [markdown]
# `found.channel` is the estimate of H. A precoder made from it loses next to nothing against one made from the truth.

# %%
for name, channel in {"the estimate": found.channel, "the truth": H}.items():
    design = hybrid_precoder(channel, streams=2, phase_bits=6, snr_db=60)
    rate = spectral_efficiency(H, design.precoder, design.combiner, snr_db=60)
    print(f"from {name}: {rate:.2f} bit/s/Hz")

# %% [markdown]
# A power detector gives no phase. Give its readings as magnitudes, and say so. That takes more slots for as many
# paths, and the paths' phases are only relative.

# %%
dbm = 20 * np.log10(abs(capture["volts"])) + 13
print(estimate_paths(10 ** (dbm / 20), tx, rx, bs, ms, coherent=False).paths[0])
plt.show()
