"""Third-party data sets, and the reader of users' files."""

from latentpath.datasets.loaders import load
from latentpath.datasets.reader import read_series
from latentpath.datasets.registry import catalogue, fetch

__all__ = ["catalogue", "fetch", "load", "read_series"]
