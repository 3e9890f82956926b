"""Builds the site and opens the lab, for the commands `book`, `scorecard`, `figure`, `lab`.

A build copies the prose to a *staging folder*, runs each page into it as a notebook, has Jupyter
Book render that folder, and publishes the result.

- `building`: those steps. `contents`: the chapters in `_toc.yml`. `installation`: the extras.
- `chapters`: running one chapter, and checking its records, with `witness_comparison`.
- `scripts`: a page's source as a notebook. `notebooks` and `kernels`: running it, with the
  compiler flags of `fast_compile` at the quick level.
- `outputs` and `stored_claims`: what `--update` stores besides records. `scorecard`: all claims.
- `results`, `result_outputs` and `figure_index`: the figures and tables, their downloads and their
  index. `redraw` and `slicing`: drawing one again.
- `site`, `site_folders`, `hosting` and `reference`: rendering and publishing.
- `lab`: the notebooks that a reader runs or downloads.
"""
