# %% [markdown]
# # A strategy of your own, against the built-in ones
#
# A strategy is two generators, one for each end. This one is the sector sweep of IEEE 802.11ad, simplified: the BS
# sweeps while the MS listens on a wide beam, and then the MS sweeps while the BS holds its best beam.

# %%
import matplotlib.pyplot as plt
import numpy as np

import beamrig
from beamrig import strategy as s
from beamrig.antenna import line_array
from beamrig.plot import plot_sweep
from beamrig.sweep import sweep


def bank(end):
    """As many directions as elements, by their sines, a beam towards each, and a last beam that is wide."""
    sines, element = end.grid(end.elements), np.arange(end.elements)
    chirp = np.exp(1j * np.pi * element**2 / end.elements)
    weights = np.vstack([end.steering(sines).conj().T, chirp])
    return sines, s.encode_beams(end.profile, weights[:, :, None])


def bs_half(setup):
    sines, beams = bank(setup.bs)
    yield s.Transmit(beams, np.arange(len(sines)), setup.training.snr_db)
    best = s.from_bits((yield s.Expect(4)))
    yield s.Transmit(beams, np.full(setup.ms.elements, best), setup.training.snr_db)
    return s.Estimate(s.Paths(sines[best], 0, 1))  # the BS never learns the arrival, and needs none


def ms_half(setup):
    (departures, _), (arrivals, beams) = bank(setup.bs), bank(setup.ms)
    samples = yield s.Listen(beams, np.full(len(departures), len(arrivals)))
    sent = abs(samples).argmax()
    yield s.Feedback(s.to_bits(sent, 4))
    samples = yield s.Listen(beams, np.arange(len(arrivals)))
    return s.Estimate(s.Paths(departures[sent], arrivals[abs(samples).argmax()], 1))


sector_sweep = s.Strategy(bs_half, ms_half, needs=s.Needs(streams=1))

# %% [markdown]
# Any key that takes a name takes the object too. Try it once, between two arrays of 16 elements.

# %%
keys = {"bs.profile": line_array(16), "ms.profile": line_array(16), "training.snr_db": 10}
link = beamrig.load_experiment(None, keys)
print(beamrig.run(beamrig.load_experiment(link, {"training.strategy": sector_sweep})))

# %% [markdown]
# It takes 32 slots, so give the built-in strategies as many. Every point of a sweep sees the same channels. The
# workers get the strategy as it is defined here.

# %%
vary = {
    "training.strategy": [sector_sweep, "compressive", "posterior"],
    "training.snr_db": [-10, -5, 0, 5, 10],
}
points = sweep(beamrig.load_experiment(link, {"training.slots": 32}), trials=50, vary=vary)

trials = points.to_frame()
print(trials.pivot_table("rate_true", index="training.snr_db", columns="training.strategy").round(2))
plot_sweep(points, "share")
plt.show()
