"""Trackers: what keeps a trained link up from frame to frame. Each is `TRACKER` in the module of its name."""
