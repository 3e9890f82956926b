"""A series without its artefacts, for the reader and for the check before a fit.

What is plainly an artefact becomes a gap, with a note. What cannot be told is refused, unless the
user has settled it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from latentpath.errors import InputError
from latentpath.reading.checks import jumps, stale_prices
from latentpath.reading.checks.missing_codes import find_codes
from latentpath.reading.checks.return_units import likeliest_scale, unit_changes

_FEWEST_LEFT = 100  # returns, or half of them, for stale prices to be left out unasked
_MOST_NAMED = 3
_KEEP_JUMPS = "--keep-jumps (skip_jumps=False)"
_SKIP_JUMPS = "--skip-jumps (skip_jumps=True)"
_KEEP_UNCHANGED = "--keep-unchanged (skip_unchanged=False)"


class Cleaning(NamedTuple):
    """How to treat one series. Each method takes its values, and returns them with gaps.

    Attributes:
        days: the time of each row in days, or None if there are no dates.
        where: names a row in a message.
        note: is told of everything that is left out.
        skip_jumps, skip_unchanged: True leaves out the doubtful too, and False keeps all.
        since: the first row to judge. Earlier ones are only evidence.
        expects_jumps: the model's tails explain a lone return of any size.
    """

    days: np.ndarray | None
    where: Callable[[int], str]
    note: Callable[[str], None]
    skip_jumps: bool | None = None
    skip_unchanged: bool | None = None
    since: int = 0
    expects_jumps: bool = False

    def of_codes(self, y: np.ndarray, unusual: bool) -> np.ndarray:
        """Without numbers such as -999 that stand for a missing value. See `find_codes`."""
        y = y.copy()
        for code in [] if self.skip_jumps is False else find_codes(y, unusual=unusual):
            if not len(rows := self.since + np.flatnonzero(code.rows[self.since :])):
                continue
            places = listed([self.where(row) for row in rows[:_MOST_NAMED]], len(rows))
            if not (code.certain or self.skip_jumps):
                raise InputError(
                    f"{code} may be a code for missing data, at {places}. Put NaN in its place if "
                    "it is, or pass skip_jumps=False if it is a value."
                )
            y[rows] = np.nan
            self.note(
                f"{code} is taken as a code for missing data and left out, at {places}. "
                "skip_jumps=False keeps it as a value."
            )
        return y

    def of_returns(
        self, y: np.ndarray, scale: float | None, from_prices: bool = False
    ) -> np.ndarray:
        """Without stale prices, slips and splits.

        Args:
            scale: 1 for fractions and 100 for percent, or None to go by their size.
            from_prices: they are log returns that the reader made.
        """
        still = stale_prices.unchanged(y)
        # Moves are judged first, since a slip may begin where a stale price ends.
        moves = np.where(still | (y == 0), np.nan, y)
        if self.skip_jumps is not False:
            if not (from_prices or self.since):
                moves = self._in_one_unit(moves)
            moves = self._without_jumps(moves, scale, from_prices)
        return self._without_stale(np.where(still | (y == 0), y, moves), still, from_prices)

    def of_levels(self, y: np.ndarray) -> np.ndarray:
        """Without slips, if the values are positive. A lasting jump is never plain."""
        rows = np.flatnonzero(~np.isnan(y))
        if self.skip_jumps is False or (y[rows] <= 0).any():
            return y
        cleaned, said = y.copy(), []
        for jump in jumps.in_levels(y[rows]):
            before, first, last = rows[[jump.first - 1, jump.first, jump.last]]
            if first < self.since:
                continue
            move = f"from {y[before]:g} to {y[first]:g} at {self.where(first)}"
            lasts = first == last and last < rows[-1]
            if jump.verdict == "doubt" and not self.skip_jumps:
                action = "rescale the earlier values" if lasts else "leave it out"
                raise InputError(
                    f"The series jumps {move}, which may be a typing slip, a change of unit or "
                    f"real. Pass {_SKIP_JUMPS} to {action}, or {_KEEP_JUMPS} if it is real."
                )
            if lasts:
                cleaned[:first] *= jump.factor
                said.append(f"{move}, so earlier values are multiplied by {jump.factor:.4g}")
            else:
                cleaned[first : max(last, first + 1)] = np.nan
                said.append(f"{move}, which is left out as a typing slip")
        if said:
            self.note(f"The series jumps {listed(said, len(said))}. {_KEEP_JUMPS} keeps it all.")
        return cleaned

    def _in_one_unit(self, moves: np.ndarray) -> np.ndarray:
        rows, moves = np.flatnonzero(~np.isnan(moves)), moves.copy()
        for row, factor in unit_changes(moves[rows]):
            change = (
                f"From {self.where(rows[row])} the returns are about {max(factor, 1 / factor):,.0f}"
                f" times {'larger' if factor > 1 else 'smaller'}, as after a change of unit."
            )
            if not self.skip_jumps:
                raise InputError(
                    f"{change} Pass {_SKIP_JUMPS} to put the earlier ones in the later unit, or "
                    f"{_KEEP_JUMPS} if it is real."
                )
            moves[: rows[row]] *= factor
            self.note(f"{change} The earlier ones are multiplied by {factor:g}.")
        return moves

    def _without_jumps(
        self, moves: np.ndarray, scale: float | None, from_prices: bool
    ) -> np.ndarray:
        rows = np.flatnonzero(~np.isnan(moves))
        scale = scale or likeliest_scale(moves, self._step())
        cleaned, said = moves.copy(), []
        for jump in jumps.in_returns(moves[rows] / scale, "prices" if from_prices else "returns"):
            first, last = rows[jump.first], rows[jump.last]
            undone_at_once = jump.last == jump.first + 1
            expected = self.expects_jumps and not (undone_at_once or self.skip_jumps)
            if expected or last < self.since:
                continue
            move = f"{moves[first]:.4g} at {self.where(first)}"
            if jump.verdict == "doubt" and not self.skip_jumps:
                raise InputError(
                    f"The return of {move} is far beyond all others, and may be a split, a typing "
                    f"slip or real. Pass {_SKIP_JUMPS} to leave it out, or {_KEEP_JUMPS} if it is "
                    "real."
                )
            cleaned[max(first, self.since) : last + 1] = np.nan
            causes = {
                "slip": f"a typing slip that is undone at {self.where(last)}",
                "split": f"a split or a change of unit by a factor of {jump.factor:.3g}",
                "doubt": "as asked",
            }
            said.append(f"{move}, {causes[jump.verdict]}")
        if said:
            which = listed(said, len(said))
            self.note(f"Left out: the return of {which}. {_KEEP_JUMPS} keeps every move.")
        return cleaned

    def _without_stale(self, y: np.ndarray, still: np.ndarray, from_prices: bool) -> np.ndarray:
        if self.skip_unchanged is False or not still[self.since :].any():
            return y
        seen, zero = ~np.isnan(y), y[still][0]
        suspended = stale_prices.in_long_runs(still, self.days)
        thin = stale_prices.show_thin_trade(y[seen & ~suspended] - zero)
        harmful = thin or stale_prices.are_too_many(still[seen & ~suspended])
        stale = still if harmful or self.skip_unchanged else suspended
        # The next price catches up. In returns from elsewhere a zero may only hide one step.
        unknown = suspended if from_prices else stale
        steps = stale_prices.steps_spanned(stale)
        cleaned = np.where(steps > 1, zero + (y - zero) / np.sqrt(steps), y)
        cleaned[stale | np.r_[False, unknown[:-1]]] = np.nan
        cleaned[: self.since] = y[: self.since]
        left = int((~np.isnan(cleaned)).sum())
        share = f"{still.sum():,} of {seen.sum():,} prices are unchanged"
        plain = thin and left >= min(_FEWEST_LEFT, seen.sum() / 2)
        if harmful and not (plain or self.skip_unchanged):
            raise InputError(
                f"{share}, from thin trade or coarse rounding, and a fit would take that for no "
                "volatility. Use prices that are further apart in time, or pass --skip-unchanged "
                f"(skip_unchanged=True) to leave them out and fit {left:,} of the returns, or "
                f"{_KEEP_UNCHANGED}."
            )
        if stale[self.since :].any():
            fate = "left out too" if (stale == unknown).all() else "scaled to one step"
            self.note(
                f"{share}, and {stale.sum():,} are left out as stale, from "
                f"{self.where(int(stale.argmax()))}. A return that spans them is {fate}. "
                f"{_KEEP_UNCHANGED} keeps them."
            )
        return cleaned

    def _step(self) -> float:
        """The usual time between rows, in days."""
        steps = np.empty(0) if self.days is None else np.diff(self.days)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def closed_days_note(closed: np.ndarray, where: Callable[[int], str]) -> str:
    """What to say of the rows that `stale_prices.on_closed_days` found."""
    return (
        f"Left out: {closed.sum():,} rows, from {where(int(closed.argmax()))}, that repeat the "
        f"last price while the market was closed, as at weekends. {_KEEP_UNCHANGED} keeps them."
    )


def listed(items: Sequence[str], count: int) -> str:
    """The first few of `count` items, for a message."""
    more = [f"and {count - _MOST_NAMED:,} more"] * (count > _MOST_NAMED)
    return "; ".join([*items[:_MOST_NAMED], *more])
