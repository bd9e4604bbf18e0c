"""Training strategies, which do no I/O and never see the true channel, and their mathematics."""
