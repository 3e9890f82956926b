"""Dates, in a table that is being read or in the index of a pandas Series.

Three files parse dates, for both:

- `text.py`: dates and times in figures or English, such as `31/01/2020 9:30 AM`.
- `languages.py`: month names in other languages, translated for `text.py`.
- `numeric.py`: dates as numbers, such as 199001, 1990.25 or Unix time.

Three use them on a table, in this order:

- `columns.py`: which columns hold the dates.
- `parsing.py`: one timestamp for each row, or a refusal that names the line.
- `order.py`: sort the rows, unless the dates are likelier to be wrong than the rows.

`timeline.py` uses them on an index: it checks the order, and finds long holes. It never sorts.
"""
