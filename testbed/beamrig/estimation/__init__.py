"""From samples to paths: the fit, the number of paths, detection, and whether the carrier phase held."""
