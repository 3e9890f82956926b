"""Find data errors in a series. The reader runs these on prices, and `fit` on any series.

- `artefacts.py`: `Cleaning`, which applies the next four, and warns or refuses.
- `jumps.py`: typing slips and splits, as against real crashes.
- `stale_prices.py`: prices carried forward over closed days, suspensions or thin trade.
- `missing_codes.py`: numbers such as -999 that stand for a gap.
- `return_units.py`: percent or fractions, and where the unit changes.
- `levels.py`: whether a series is returns at all.
- `reference_values.py`: how a series has been rescaled since it was read.

`book/manual/checks.md` states the rules, and how often they err on simulated and real series.
"""
