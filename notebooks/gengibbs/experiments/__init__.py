"""The code that the Gen-Gibbs pages import.

- `invariance`: how far one sweep moves draws from the exact posterior.
"""
