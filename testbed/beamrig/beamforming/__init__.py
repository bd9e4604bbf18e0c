"""Codebooks, hybrid precoders and their rates, on numpy arrays.

A beam's weights are those that a device is loaded with: a pair of beams measures wᵀ·H·f, with no conjugate. A
combiner W is the textbooks' instead, y = Wᴴ(H·F·s + n), so the MS is loaded with its conjugate.
"""

from beamrig.beamforming.beam_codebook import BeamCodebook, hierarchical_codebook
from beamrig.beamforming.hybrid import HybridDesign, hybrid_precoder, spectral_efficiency

__all__ = ["BeamCodebook", "HybridDesign", "hierarchical_codebook", "hybrid_precoder", "spectral_efficiency"]
