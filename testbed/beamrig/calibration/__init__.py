"""Over-the-air calibration and beam patterns: plans for the sequencer, which never see the true channel.

Theory of operation
-------------------
The far end holds one beam, so element n of the array under test sees a fixed signal x_n = g·e_n·a_n(u): a
common factor g, its own error e_n, and the model's response to the far end's known direction u. Through a beam w
the output is y = wᵀx + noise.

`probing` plays beams of random phases, with every element on, and repeats them until the noise has averaged out.
`fitting` finds x from the outputs by least squares, or from their powers by phase retrieval where the carrier's
phase does not hold. `elements` divides x by a(u), and scales g out. A reflection adds to x just as an error
would, and leaves no residual, so `diagnostics` looks for it separately. No step trusts the profile's noise figure:
`repeats` measures the noise from the differences between passes.

`pattern` steers the beam past the far end, `lobes` reads the figures off that scan, and `faults` holds it
against the prediction and against the usual wiring mistakes.
"""
