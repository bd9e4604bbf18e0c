"""What the commands do, for scripts. `beamrig` and `beamrig.theory` hand these names on."""
