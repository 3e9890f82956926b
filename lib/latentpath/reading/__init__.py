"""Read a time series from a user's file, and check a series for data errors.

Nothing here imports JAX. Start at `reader.py`, which calls the rest in the order below.

- `reader.py`: `read_series` and `read_with_covariates`.
- `job.py`: the user's options, and the notes that are collected while one file is read.
- `files/`: from a path to rows of text.
- `cells/`: what one cell or one column name holds.
- `tables/`: from rows to a table with named columns, and the choice of columns.
- `dates/`: find, parse and sort the dates of a table, or those of a pandas index.
- `series/`: from a column of text to the numbers that are fitted.
- `checks/`: tests for splits, stale prices and the like, which `fit` also runs on any series.

One rule holds throughout: where a file can be read in two ways that give different series, raise
an `InputError` that names the cause and the flag that settles it. The thresholds are heuristics
unless a comment gives their source. `book/manual/files.md` and `checks.md` say what is promised.
"""
