"""How long a training takes on two boards, and whether that fits a standard, a channel and a recording.

A `schedule` lists what a training does. It comes from a simulated run, from a strategy's `worst_case`, or from a
recording's `journal`. A `timeline` gives it times, from the boards' profiles and the `host` link. `checks` hold
timelines against limits, `remedies` finds what would mend a broken one, and `timestamps` finds the faults in a
recording. `analysis` puts these together for `beamrig timing`. Times are integer ticks of one nanosecond.
"""
