"""Holds a device against the numbered rules of docs/reference/wire.md.

`raw_line` and `checker` talk to it, `runner` gathers the verdicts, and the other modules are the checks.
"""
