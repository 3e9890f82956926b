"""From rows of text to a table with named columns, and the choice of columns to read.

- `table.py`: `read_table`, which puts the next three together.
- `header.py`: where the data starts, and the names of the columns.
- `footer.py`: where it ends, at closing notes or at a second table.
- `wide.py`: series that run along rows, reshaped to run down a column.
- `stacked.py`: tables that hold several series, and `--where`.
- `columns.py`: which columns hold the series, its dates and its covariates.
"""
