"""From a path to rows of text cells.

- `limits.py`: read and unpack the bytes, and refuse a file that is too large.
- `text.py`: decode a text file and split it into rows.
- `separators.py`: find what separates its cells.
- `typed.py`: workbooks and Parquet files. Their cells are made text too, so that one set of rules
  serves every type of file.
"""
