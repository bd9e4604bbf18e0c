# %% [markdown]
# # Tracking a link through a blockage
#
# Training once is not enough when the user moves. A tracker spends a few slots in each frame to follow the paths.
# Here a user walks past the BS, and something blocks the direct path from frame 40 to frame 59.

# %%
import matplotlib.pyplot as plt

import beamrig
from beamrig.antenna import Paths

walk = [
    Paths.from_angles(
        aod_deg=[-10 + 0.2 * frame, 45 - 0.1 * frame],
        aoa_deg=[15 - 0.2 * frame, -40],
        gain=[0.02 if 40 <= frame < 60 else 1, 0.3],
    )
    for frame in range(100)
]

# %% [markdown]
# Frame 0 trains as `beamrig.run` does. `paths` then follows each path, with 6 slots a frame on average. `static` never
# updates its beams, which shows what tracking is worth.

# %%
keys = {"training.strategy": "compressive", "training.snr_db": 10, "precoding.streams": 1}
tracks = {
    tracker: beamrig.track(beamrig.load_experiment(None, keys | {"tracking.tracker": tracker}), channel=walk)
    for tracker in ("paths", "static")
}
for tracker, result in tracks.items():
    print(tracker, result)

frames = tracks["paths"].to_frame()
print(frames.loc[frames["event"].isin(["blocked", "recovered", "lost"]), ["frame", "event", "slots"]])

# %%
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
top.plot(frames["true_aod_deg"], "k", linewidth=1, label="the strongest path")
top.plot(frames["aod_deg"], ".", label="as tracked")
top.set_ylabel("departure angle (°)")
top.legend()
bottom.plot(frames["rate_ideal"], "k", linewidth=1, label="ideal")
for tracker, result in tracks.items():
    bottom.plot(result.to_frame()["rate_true"], ".", label=tracker)
bottom.set(xlabel="frame", ylabel="rate (bit/s/Hz)")
bottom.legend()
plt.show()
