"""Codebooks in the forms that boards load, and back. docs/reference/codebooks.md specifies the formats."""

from beamrig_profiles.exports.codebook_file import CodebookFile, CodebookHeader, ExportOptions
from beamrig_profiles.exports.formats import FORMATS, capacity, encode_codebook, read_codebook

__all__ = [
    "FORMATS",
    "CodebookFile",
    "CodebookHeader",
    "ExportOptions",
    "capacity",
    "encode_codebook",
    "read_codebook",
]
