"""Remove data errors, or artefacts, from a series: for the reader, and before every fit.

A clear artefact becomes a gap, with a warning. A doubtful one is refused, unless the user has said
whether to skip or keep it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from latentpath.errors import InputError
from latentpath.reading.checks import jumps, stale_prices
from latentpath.reading.checks.missing_codes import find_codes
from latentpath.reading.checks.return_units import likeliest_scale, unit_changes

_MIN_RETURNS_LEFT = 100  # returns, or half of them, for stale prices to be left out unasked
_MAX_LISTED = 3
_KEEP_JUMPS = "--keep-jumps (skip_jumps=False)"
_SKIP_JUMPS = "--skip-jumps (skip_jumps=True)"
_KEEP_UNCHANGED = "--keep-unchanged (skip_unchanged=False)"


class Cleaning(NamedTuple):
    """The settings for cleaning one series. Each method returns the values with NaN for artefacts.

    Attributes:
        days: the time of each row in days, or None if there are no dates.
        where: returns the name of a row, for a message.
        note: is called with a message for everything that is left out.
        skip_jumps: True leaves out doubtful jumps too, False keeps all, and None refuses them.
        skip_unchanged: the same for unchanged prices.
        since: the first row to judge. Earlier ones are only evidence.
        expects_jumps: whether the model's tails explain a lone return of any size.
    """

    days: np.ndarray | None
    where: Callable[[int], str]
    note: Callable[[str], None]
    skip_jumps: bool | None = None
    skip_unchanged: bool | None = None
    since: int = 0
    expects_jumps: bool = False

    def clean_codes(self, y: np.ndarray, unusual: bool) -> np.ndarray:
        """Return `y` without codes such as -999 for a missing value. `find_codes` has `unusual`."""
        y = y.copy()
        for code in [] if self.skip_jumps is False else find_codes(y, unusual=unusual):
            if not len(rows := self.since + np.flatnonzero(code.rows[self.since :])):
                continue
            places = listed([self.where(row) for row in rows[:_MAX_LISTED]], len(rows))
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

    def clean_returns(
        self, y: np.ndarray, scale: float | None, from_prices: bool = False
    ) -> np.ndarray:
        """Return the returns without stale prices, typing slips and splits.

        Args:
            y: the returns, with NaN for a gap.
            scale: 1 for fractions and 100 for percent, or None to go by their size.
            from_prices: whether they are log returns that the reader made.
        """
        still = stale_prices.unchanged(y)
        # Moves are judged first, since a slip may begin where a stale price ends.
        moves = np.where(still | (y == 0), np.nan, y)
        if self.skip_jumps is not False:
            if not (from_prices or self.since):
                moves = self._in_one_unit(moves)
            moves = self._without_jumps(moves, scale, from_prices)
        return self._without_stale(np.where(still | (y == 0), y, moves), still, from_prices)

    def clean_levels(self, y: np.ndarray) -> np.ndarray:
        """Return levels `y` without typing slips, if they are all positive.

        A lasting jump is always in doubt. To skip it is to rescale the values before it.
        """
        rows = np.flatnonzero(~np.isnan(y))
        if self.skip_jumps is False or (y[rows] <= 0).any():
            return y
        cleaned, messages = y.copy(), []
        for jump in jumps.in_levels(y[rows]):
            before, first, last = rows[[jump.first - 1, jump.first, jump.last]]
            if first < self.since:
                continue
            move = f"from {y[before]:g} to {y[first]:g} at {self.where(first)}"
            is_lasting = first == last and last < rows[-1]
            if jump.verdict == "doubt" and not self.skip_jumps:
                action = "rescale the earlier values" if is_lasting else "leave it out"
                raise InputError(
                    f"The series jumps {move}, which may be a typing slip, a change of unit or "
                    f"real. Pass {_SKIP_JUMPS} to {action}, or {_KEEP_JUMPS} if it is real."
                )
            if is_lasting:
                cleaned[:first] *= jump.factor
                messages.append(f"{move}, so earlier values are multiplied by {jump.factor:.4g}")
            else:
                cleaned[first : max(last, first + 1)] = np.nan
                messages.append(f"{move}, which is left out as a typing slip")
        if messages:
            which = listed(messages, len(messages))
            self.note(f"The series jumps {which}. {_KEEP_JUMPS} keeps it all.")
        return cleaned

    def _in_one_unit(self, moves: np.ndarray) -> np.ndarray:
        """Refuse returns that change their unit, or with `skip_jumps` rescale the earlier ones."""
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
        """Return the moves with NaN for each jump that `jumps.in_returns` finds."""
        rows = np.flatnonzero(~np.isnan(moves))
        scale = scale or likeliest_scale(moves, self._usual_step())
        cleaned, messages = moves.copy(), []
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
            messages.append(f"{move}, {causes[jump.verdict]}")
        if messages:
            which = listed(messages, len(messages))
            self.note(f"Left out: the return of {which}. {_KEEP_JUMPS} keeps every move.")
        return cleaned

    def _without_stale(self, y: np.ndarray, still: np.ndarray, from_prices: bool) -> np.ndarray:
        """Return `y` with NaN for those of the `still` rows that are stale and not just rounded.

        The next return spans k steps. It is divided by √k after thin trade in a file of prices, and
        is otherwise left out.
        """
        if self.skip_unchanged is False or not still[self.since :].any():
            return y
        present, zero = ~np.isnan(y), y[still][0]
        suspended = stale_prices.in_long_runs(still, self.days)
        thin = stale_prices.show_thin_trade(y[present & ~suspended] - zero)
        harmful = thin or stale_prices.are_too_many(still[present & ~suspended])
        stale = still if harmful or self.skip_unchanged else suspended
        # The next price catches up. In returns from elsewhere a zero may only hide one step.
        unknown = suspended if from_prices else stale
        steps = stale_prices.steps_spanned(stale)
        cleaned = np.where(steps > 1, zero + (y - zero) / np.sqrt(steps), y)
        cleaned[stale | np.r_[False, unknown[:-1]]] = np.nan
        cleaned[: self.since] = y[: self.since]
        remaining = int((~np.isnan(cleaned)).sum())
        share = f"{still.sum():,} of {present.sum():,} prices are unchanged"
        can_skip = thin and remaining >= min(_MIN_RETURNS_LEFT, present.sum() / 2)
        if harmful and not (can_skip or self.skip_unchanged):
            raise InputError(
                f"{share}, from thin trade or coarse rounding, and a fit would take that for no "
                "volatility. Use prices that are further apart in time, or pass --skip-unchanged "
                f"(skip_unchanged=True) to leave them out and fit {remaining:,} of the returns, or "
                f"{_KEEP_UNCHANGED}."
            )
        if stale[self.since :].any():
            treatment = "left out too" if (stale == unknown).all() else "scaled to one step"
            self.note(
                f"{share}, and {stale.sum():,} are left out as stale, from "
                f"{self.where(int(stale.argmax()))}. A return that spans them is {treatment}. "
                f"{_KEEP_UNCHANGED} keeps them."
            )
        return cleaned

    def _usual_step(self) -> float:
        """Return the median time between rows, in days."""
        steps = np.empty(0) if self.days is None else np.diff(self.days)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def closed_days_note(closed: np.ndarray, where: Callable[[int], str]) -> str:
    """Return the warning for the `closed` rows. `where` returns the name of a row."""
    return (
        f"Left out: {closed.sum():,} rows, from {where(int(closed.argmax()))}, that repeat the "
        f"last price while the market was closed, as at weekends. {_KEEP_UNCHANGED} keeps them."
    )


def listed(items: Sequence[str], count: int) -> str:
    """Return the first few `items` for a message, and how many more of `count` there are."""
    more = f"; and {count - _MAX_LISTED:,} more" if count > _MAX_LISTED else ""
    return "; ".join(items[:_MAX_LISTED]) + more
