"""The controller's side of `beamrig export` and `beamrig inspect`: which beams, and what they do."""
