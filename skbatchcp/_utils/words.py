"""Labels and numbers, as messages and reports write them."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, Context
from typing import Any

_LABEL_WIDTH = 40


def label_text(label: Any, width: int = _LABEL_WIDTH) -> str:
    """Show a label on one line, with control characters spelt out."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))
    return text if len(text) <= width else text[: width - 3] + "..."


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def batch_text(n_items: int, n_classes: int) -> str:
    return f"{counted(n_items, 'item')}, {counted(n_classes, 'class', 'classes')}"


def percent(alpha: float, complement: bool = False) -> str:
    """Return `alpha`, or 1 - alpha, in a few digits that never promise too much."""
    rounded = Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{alpha:.15g}")
    return f"{(100 * (1 - rounded if complement else rounded)).normalize():f}%"


def share_range(lower: int, upper: int, n_items: int, largest: int = 0) -> str:
    """Round outwards, so that the printed shares hold wherever the counts do.

    The `largest` batch of a table sets the decimals of all its rows.
    """
    digits = 1 + (max(n_items, largest) > 10_000)
    units = 10 ** (2 + digits)
    ends = lower * units // n_items, -(-upper * units // n_items)
    return " to ".join(f"{end / 10**digits:.{digits}f}%" for end in ends)


def names_text(labels: Iterable[Any], most: int = 20) -> str:
    texts = [repr(label) for label in labels]
    more = f", and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
