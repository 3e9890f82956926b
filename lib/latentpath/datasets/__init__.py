"""Third-party data sets, and the reader of users' own files.

`catalogue` lists the data sets, `fetch` downloads one, and `load` returns it as a pandas Series.
`read_series` and `read_with_covariates` read any other file.

- `registry.py`: where each file comes from and is kept, and its checksum.
- `loaders.py`: how each file is parsed.
- `stand_ins.py`: substitutes, for a quick run of the book without the files.
"""

from latentpath.datasets.loaders import load
from latentpath.datasets.registry import catalogue, fetch
from latentpath.reading.reader import read_series, read_with_covariates

__all__ = ["catalogue", "fetch", "load", "read_series", "read_with_covariates"]
