"""What one cell, one column of cells or one column name holds.

- `numbers.py`: recognise and parse numbers, and decide the decimal mark.
- `types.py`: classify a cell as a date, a number, text or a gap, and a column by how it moves.
- `names.py`: column names such as `Close` and `Datum`, in the languages that exports come in.
"""
