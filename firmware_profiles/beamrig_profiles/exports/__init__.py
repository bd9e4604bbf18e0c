"""Codebooks in the forms that boards load, and back. docs/export.md specifies the formats."""

from beamrig_profiles.exports.book import About, Book, Options
from beamrig_profiles.exports.formats import FORMATS, capacity, encode_book, read_book

__all__ = ["FORMATS", "About", "Book", "Options", "capacity", "encode_book", "read_book"]
