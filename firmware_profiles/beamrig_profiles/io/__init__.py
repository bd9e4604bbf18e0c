"""The one reader each of text, tables, TOML and numpy files."""
