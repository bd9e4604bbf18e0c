"""Over-the-air calibration and beam patterns: plans for the sequencer, which never see the true channel."""
