# %% [markdown]
# # Precoders compared
#
# A digital precoder needs an RF chain for every antenna. How close does a hybrid one come, with one chain for each
# stream and quantised phase shifters? Here the channel is known, so nothing is trained.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from beamrig.antenna import line_array
from beamrig.beamforming import hybrid_precoder, spectral_efficiency
from beamrig.channels import draw_paths, subcarrier_offsets

bs, ms, streams = line_array(64), line_array(16), 3
channels = [draw_paths(bs, ms, trial=trial, paths=12).channel(bs, ms) / np.sqrt(12) for trial in range(20)]


def fraction(H, **options):
    """The hybrid design's rate over that of the digital one, which takes the strongest modes of H."""
    left, _, right = np.linalg.svd(H)
    digital = spectral_efficiency(H, right.conj().mT[..., :streams], left[..., :streams], snr_db=0)
    design = hybrid_precoder(H, streams, snr_db=0, **options)
    return spectral_efficiency(H, design.precoder, design.combiner, snr_db=0) / digital


# %% [markdown]
# `omp` is the paper's matching pursuit, which points each chain at one direction. `refined`, the default, frees the
# phases, so that one chain can serve several paths.

# %%
table = pd.DataFrame(
    {
        method: {
            bits: np.mean([fraction(H, method=method, phase_bits=bits) for H in channels])
            for bits in (1, 2, 3, 5, 7)
        }
        for method in ("omp", "refined")
    }
)
print(table.round(3))
table.plot(marker="o", grid=True, xlabel="phase bits", ylabel="fraction of the digital rate")

# %% [markdown]
# Over a band, H has a matrix for each subcarrier. The phase shifters are the same on all of them, and only the
# baseband matrix follows. That costs more as the band widens, since each path's direction seems to move.

# %%
paths = draw_paths(bs, ms, paths=5, max_delay_ns=10)
for width_hz in (100e6, 1e9, 4e9):
    H = paths.channel(bs, ms, subcarrier_offsets(16, width_hz))
    print(f"{width_hz / 1e9:g} GHz: {fraction(H):.3f} of the digital rate")

design = hybrid_precoder(H, streams)
print(design, design.f_rf.shape, design.f_bb.shape)
plt.show()
