"""The formatting of labels and numbers in messages and reports."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, Context
from typing import Any

_LABEL_WIDTH = 40


def label_text(label: Any, width: int = _LABEL_WIDTH) -> str:
    """Return a label as one line of at most `width` characters, with controls escaped."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))
    return text if len(text) <= width else text[: width - 3] + "..."


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, such as "1 item" or "2,000 items"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def batch_text(n_items: int, n_classes: int) -> str:
    return f"{counted(n_items, 'item')}, {counted(n_classes, 'class', 'classes')}"


def percent(alpha: float, complement: bool = False) -> str:
    """Format `alpha`, or 1 - alpha, rounded so that the guarantee is never overstated."""
    rounded = Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{alpha:.15g}")
    return f"{(100 * (1 - rounded if complement else rounded)).normalize():f}%"


def share_range(lower: int, upper: int, n_items: int, largest: int = 0) -> str:
    """Format bounds on a count as percentages, rounded outwards so that they still hold.

    `largest` is the size of the largest batch of a table, and sets the decimals of all
    rows.
    """
    digits = 1 + (max(n_items, largest) > 10_000)
    units = 10 ** (2 + digits)
    ends = lower * units // n_items, -(-upper * units // n_items)
    return " to ".join(f"{end / 10**digits:.{digits}f}%" for end in ends)


def names_text(labels: Iterable[Any], most: int = 20) -> str:
    """List the first `most` labels, and say how many more there are."""
    # The repr of a NumPy string would show its type, as in np.str_('cat').
    texts = [repr(str(label) if isinstance(label, str) else label) for label in labels]
    more = f", and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
