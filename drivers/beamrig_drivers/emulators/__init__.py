"""Emulated boards behind their real protocols, on the simulated devices and channel.

They decode registers with code of their own, so that a mistake in a driver or an encoder shows.
"""
