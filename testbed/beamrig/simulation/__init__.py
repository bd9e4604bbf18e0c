"""The truth of an emulated link, and scoring against it."""
