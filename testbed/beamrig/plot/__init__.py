"""Drawing on matplotlib axes, for reports and notebooks.

A `plot_` function draws on the axes that it is given, returns them, and labels what a legend should name. An
array that tells one angle is drawn as curves, and one that tells two as a map over azimuth and elevation.
"""
