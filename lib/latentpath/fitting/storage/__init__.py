"""Saving and loading a fit, without pickles.

- `fit_file`: the file's format, and its earlier versions.
- `index`: any pandas index as JSON and one array.
"""
