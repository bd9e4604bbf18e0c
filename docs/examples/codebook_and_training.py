# %% [markdown]
# # The paper's codebook and training, step by step
#
# Alkhateeb et al. (2014) find a path by halving. Both ends start with two wide beams, and measure all four pairs.
# Each then splits the sector that won, and so on. This does it by hand in numpy, and then lets beamrig do it.

# %%
import matplotlib.pyplot as plt
import numpy as np

import beamrig
from beamrig.antenna import Paths, line_array
from beamrig.beamforming import hierarchical_codebook
from beamrig.plot import plot_beam, plot_codebook, plot_paths

bs, ms = line_array(64), line_array(32)
bs_book = hierarchical_codebook(bs, chains=10, phase_bits=7, resolution=64)
ms_book = hierarchical_codebook(ms, chains=6, phase_bits=7, resolution=64)
print(bs_book)

# %% [markdown]
# Each level has twice the beams of the one before, and so 3 dB more gain. The paper fits each beam to its sector by
# least squares. With these chains and this resolution that leaves holes, so beamrig has chosen its flat design.

# %%
papers = hierarchical_codebook(bs, chains=10, phase_bits=7, resolution=64, design="paper")
figure, panels = plt.subplots(3, 2, figsize=(10, 6), layout="constrained")
for level, (left, right) in enumerate(panels, 1):
    plot_codebook(papers, level, ax=left).set_title(f"the paper's, level {level}")
    plot_codebook(bs_book, level, ax=right).set_title(f"flat, level {level}")

# %% [markdown]
# The channel is one path, which leaves at 20° and arrives from −35°. A slot measures wᵀ·H·f plus noise, for the BS's
# beam f and the MS's beam w. The MS tells the BS which of its two beams won, which takes one bit.

# %%
path = Paths.from_angles(aod_deg=20, aoa_deg=-35)
H = path.channel(bs, ms)
random, amplitude = np.random.default_rng(0), 10 ** (10 / 20)  # 10 dB over the noise at one antenna

bs_sector = ms_sector = 0
winners = []
for level in range(1, 7):
    f = bs_book.weights[(bs_book.level == level) & (bs_book.sector // 2 == bs_sector)]
    w = ms_book.weights[(ms_book.level == level) & (ms_book.sector // 2 == ms_sector)]
    noise = random.normal(size=(2, 2, 2)) @ [1, 1j] / np.sqrt(2)
    samples = amplitude * w @ H @ f.T + noise
    best_w, best_f = np.unravel_index(abs(samples).argmax(), samples.shape)
    bs_sector, ms_sector = 2 * bs_sector + best_f, 2 * ms_sector + best_w
    winners.append(f[best_f])
    print(
        f"level {level}: sectors {bs_sector} and {ms_sector}, at {20 * np.log10(abs(samples).max()):.0f} dB"
    )

# %%
figure, ax = plt.subplots(figsize=(8, 3.5), layout="constrained")
for level in (2, 4, 6):
    plot_beam(bs, winners[level - 1], ax=ax, label=f"the BS's winner at level {level}")
plot_paths(path, bs=bs, kind="true", ax=ax).legend()

# %% [markdown]
# `beamrig.run` does the same through the simulated boards, with their converters and real feedback bits. It then
# designs the precoder and measures its rate. The paper's two boards are the default.

# %%
keys = {"training.paths": 1, "training.resolution": 64, "training.snr_db": 10}
result = beamrig.run(beamrig.load_experiment(None, keys), channel=path)
print([(stage.decision.bs_sector, stage.decision.ms_sector) for stage in result.stages if stage.decision])
print(result, result.paths[0], sep="\n")
plt.show()
