"""Seeded links between ordinary boards, with one clean and strong path."""

import math
import random

from beamrig import InputError
from rigs.trials import one_path, trial


def _board(rng, file, single):
    """Writes a profile, and gives the array gain that its phases allow on average, and whether it is a panel."""
    panel = not single and rng.random() < 0.3
    rows, columns = rng.choice([(2, 4), (4, 4), (4, 8), (3, 5), (8, 8)])
    elements = 1 if single else rows * columns if panel else rng.choice([4, 6, 8, 12, 16, 24, 32, 64])
    chains = min(rng.choice([1, 1, 2, 3, 4]), elements)
    bits, split = rng.randint(2, 7), elements % chains == 0 and rng.random() < 0.4
    file.write_text(
        "[array]\n"
        + (f"rows = {rows}\ncolumns = {columns}\n" if panel else f"elements = {elements}\n")
        + f"spacing_wavelengths = {rng.choice([0.5, 0.5, 0.45, 0.52])}\n"
        f'[rf]\nchains = {chains}\nconnection = "{"subarrays" if split else "full"}"\nphase_bits = {bits}\n'
        f"gain_bits = {rng.choice([0, 0, 4])}\ntable_depth = {rng.choice([0, 64, 256])}\n"
        f"[baseband]\nadc_bits = {rng.choice([8, 12, 14])}\n"
    )
    half_step = math.pi / 2**bits
    return 1 if single else elements * (math.sin(half_step) / half_step) ** 2, panel


def ordinary_link(folder, seed):
    """Its keys, and the gain that it should reach."""
    rng, keys, gain, angles = random.Random(seed), {"seed": seed, "training.paths": 1}, 1, {}
    single = rng.choice(["bs", "ms", None, None, None, None])
    for end, angle in (("bs", "aod"), ("ms", "aoa")):
        own, panel = _board(rng, folder / f"{end}.toml", end == single)
        keys[f"{end}.profile"], gain = str(folder / f"{end}.toml"), gain * own
        angles |= {f"{angle}_deg": rng.uniform(-60, 60), f"{angle}_el_deg": panel * rng.uniform(-30, 30)}
    return keys | one_path(folder, **angles) | {"training.snr_db": 30}, gain


def loss_db(folder, seed, strategy):
    """How far the link ends below that gain; infinite if it detects nothing. A refusal is given as its message."""
    keys, gain = ordinary_link(folder, seed)
    try:
        result = trial(keys | {"training.strategy": strategy})[0]
    except InputError as refusal:
        return str(refusal)
    return 10 * math.log10(gain / (2**result.rate_true - 1)) if result.detected else math.inf
