"""Text, plots and HTML for the results of `fit` and `compare`. No lower layer prints or plots.

- `fit_summary`, `comparison_summary`: the printed text. `advice`: which model to try next.
- `backtest_summary`: a comparison's backtests in words, for its text and its report.
- `fit_plots`, `comparison_plots`: Matplotlib figures. `plotting`: what they share.
- `charts`, with `charts.js`: redraws a Matplotlib figure with Plotly, so that it can be zoomed.
- `fit_report`, `comparison_report`: what `--out` writes, from the Jinja2 files in `templates`.
- `risk_summary`, `risk_report`: the same two for risk figures.
- `formats`: HTML and CSV in which a user's text stays text.
- `folder`: writes a report, and replaces no file but our own output.

The summaries do not import Matplotlib, which is slow to load.
"""
