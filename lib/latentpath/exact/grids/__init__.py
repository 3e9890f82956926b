"""A map of these files."""
