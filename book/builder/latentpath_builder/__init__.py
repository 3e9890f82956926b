"""Builds the site and opens the lab."""
