"""Whether a witness has moved. `latentpath.book.witnesses` says what a witness is."""

from collections.abc import Mapping

import numpy as np

from latentpath.book.witnesses import LABEL_SEPARATOR, Slack, Witness

_RELATIVE_TOLERANCE = 1e-6  # of a column's mean absolute value
_ABSOLUTE_TOLERANCE = 1e-9


def witness_difference(old: Witness, new: Witness, slack: Slack) -> str | None:
    """Return the first difference beyond `slack` in words, or None if the witnesses match."""
    if unmatched := old.keys() ^ new.keys():
        return f"only one of the two runs has rows for “{min(unmatched)}”"
    for group in old:
        if unmatched := old[group].keys() ^ new[group].keys():
            return f"only one of the two runs has values of {min(unmatched)} in “{group}”"
        for name in old[group]:
            old_count, *old_means = map(float, old[group][name].split())
            new_count, *new_means = map(float, new[group][name].split())
            if old_count != new_count:
                return f"{name} has {new_count:.0f} values in “{group}”, and had {old_count:.0f}"
            change, size = np.abs(np.subtract(new_means, old_means)).max(), old_means[-1]
            tolerance = _relative_tolerance(slack, [name, *group.split(LABEL_SEPARATOR)])
            if change > tolerance * size + _ABSOLUTE_TOLERANCE:
                return f"{name} in “{group}” has moved by {change:.1e}, on a size of {size:.3g}"
    return None


def unmoved_labels(old: Witness, new: Witness, slack: Slack) -> list[list[str]]:
    """Return each combination of labels whose rows match in every unit that has them."""
    matches: dict[tuple[str, ...], bool] = {}
    for group in old.keys() | new.keys():
        labels = tuple(group.split(LABEL_SEPARATOR)[1:])
        parts = [{group: witness[group]} if group in witness else {} for witness in (old, new)]
        is_same = witness_difference(parts[0], parts[1], slack) is None
        matches[labels] = matches.get(labels, True) and is_same
    return [list(labels) for labels in sorted(matches) if matches[labels]]


def _relative_tolerance(slack: Slack, names: list[str]) -> float:
    if isinstance(slack, Mapping):
        return max(slack.get(name, _RELATIVE_TOLERANCE) for name in names)
    return max(slack, _RELATIVE_TOLERANCE)
