"""Drawing on matplotlib axes, for reports and for `inspect`."""
