"""Holds a device against the numbered rules of docs/wire.md.

`line` and `bench` talk to it, `runner` gathers the verdicts, and the other modules are the checks.
"""
