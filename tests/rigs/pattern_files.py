"""One lopsided patch, written out in every format that labs have."""

import numpy as np

from beamrig.antenna.array import antenna_array
from beamrig_profiles import load_profile


def array_with(folder, keys, rf="phase_bits = 6", **limits):
    """The array of a profile with those lines in its [array] table."""
    (folder / "board.toml").write_text(f"[array]\n{keys}\n[rf]\n{rf}\n")
    return antenna_array(load_profile(folder / "board.toml"), **limits)


def patch(forward, left, up):
    """A power gain that averages 1 over the sphere, and tells left from right and up from down."""
    return 6 * np.maximum(forward, 0) ** 2 * (1 + 0.5 * left + 0.2 * up)


def solver_gain(theta_deg, phi_deg):
    """The patch facing +z, with +y up."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return patch(np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi))


def field(gain, watts):
    """Re Eθ, Im Eθ, Re Eφ, Im Eφ."""
    size = np.sqrt(gain * watts * 2 * 376.73 / (4 * np.pi))
    return f"{0.6 * size:.6e} 0 0 {-0.8 * size:.6e}"


def ffd(thetas=range(0, 181, 5), phis=range(0, 361, 5), watts=1.0, gain=solver_gain):
    head = [f"{angles[0]} {angles[-1]} {len(angles)}" for angles in (thetas, phis)] + ["Frequencies 2"]
    wanted = [field(gain(theta, phi), watts) for theta in thetas for phi in phis]
    return "\n".join([*head, "Frequency 24e9", *["1 0 0 0"] * len(wanted), "Frequency 28e9", *wanted]) + "\n"


def ffs(watts=0.5, step=5):
    thetas, phis = range(0, 181, step), range(0, 361, step)
    head = ["// CST Farfield Source File", " ", "3.0 ", "Farfield ", "1", "0 0 0", "0 0 1", "1 0 0"]
    head += [str(watts), str(watts), str(watts), "2.8e+10", "// phi, theta", f"{len(phis)} {len(thetas)}"]
    return "\n".join(head + [f"{p} {t} {field(solver_gain(t, p), 0.5)}" for p in phis for t in thetas])


def decibels(gain):
    return f"{10 * np.log10(max(gain, 1e-9)):.4f}"


def hfss_report(step=5):
    angles = [(theta, phi) for phi in range(-180, 181, step) for theta in range(0, 181, step)]
    rows = [
        f"{t},{ghz},{decibels(solver_gain(t, p)) if ghz == 28 else 0},{p}"
        for ghz in (27, 28)
        for t, p in angles
    ]
    return "\n".join(['"Theta [deg]","Freq [GHz]","dB(GainTotal) []","Phi [deg]"', *rows])


def own_gain(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return patch(np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation))


def grid_table(step=5):
    angles = range(-90, 91, step)
    rows = [f"{az},{el},{decibels(own_gain(az, el))}" for az in angles for el in angles]
    return "\n".join(["azimuth_deg,elevation_deg,gain_db", *rows])


def two_cuts(form):
    angles = range(-90, 91, 5)
    cuts = [(angle, decibels(own_gain(angle, 0)), decibels(own_gain(0, angle))) for angle in angles]
    level, upright = [(a, h) for a, h, _ in cuts], [(a, v) for a, _, v in cuts]
    lines = {
        "side by side": ["angle_deg,azimuth_db,elevation_db", *(f"{a},{h},{v}" for a, h, v in cuts)],
        "planes": ["Patch A", "Angle (°);H-plane (dBi);E-plane (dBi)", *(f"{a};{h};{v}" for a, h, v in cuts)],
        "labelled": ["cut,angle_deg,gain_db"]
        + [f"Horizontal,{a},{h}" for a, h in level]
        + [f"vertical,{a},{v}" for a, v in upright],
        "cross": ["azimuth_deg,elevation_deg,gain_db"]
        + [f"{a},0,{h}" for a, h in level]
        + [f"0,{a},{v}" for a, v in upright],
        "hfss": [
            ",".join(
                ['"Theta [deg]"', *(f"\"dB(GainTotal) [] - Freq='28GHz' Phi='{p}deg'\"" for p in (0, 90))]
            )
        ]
        + [f"{a},{h},{v}" for a, h, v in cuts],
    }
    return "\n".join(lines[form])


def msi():
    """Bearings go clockwise, and vertical angles down."""
    level, upright = [own_gain(-a, 0) for a in range(360)], [own_gain(0, -a) for a in range(360)]
    peak_dbi = float(decibels(max(level) * max(upright) / level[0]))
    lines = ["NAME patch", "FREQUENCY 28000", f"GAIN {peak_dbi - 2.15:.3f}"]
    for name, cut in (("HORIZONTAL", level), ("VERTICAL", upright)):
        lines += [f"{name} 360", *(f"{a} {-float(decibels(gain / max(cut)))}" for a, gain in enumerate(cut))]
    return "\n".join(lines)


def measured(points, angles, reference=lambda azimuth, elevation: 0.0):
    """An `element_patterns` table of ideal elements at `points` [element, 3], over (azimuth, elevation) pairs."""
    lines = ["azimuth_deg,elevation_deg,element,gain_db,phase_deg"]
    for azimuth, elevation in angles:
        az, el = np.radians([azimuth, elevation])
        turns = np.array(points) @ [np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)]
        phases = (360 * turns + reference(azimuth, elevation)) % 360
        lines += [f"{azimuth:.5f},{elevation:.5f},{n},0,{phase:.3f}" for n, phase in enumerate(phases)]
    return "\n".join(lines)
