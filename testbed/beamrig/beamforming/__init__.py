"""Steering, codebooks and hybrid factorisation, in pure numpy.

Weights are always those that a device is loaded with: a beam pair measures wᵀ·H·f, with no conjugate.
"""
