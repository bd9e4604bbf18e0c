"""One link on two front ends: plan it, open it, then train, precode and verify. It never sees the true channel."""
