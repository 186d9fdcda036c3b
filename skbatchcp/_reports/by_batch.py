"""What the dicts of results for many batches have in common."""

from __future__ import annotations

from typing import Any, TypeVar

from .._utils.errors import import_extra
from .._utils.storage import Stored
from .._utils.words import counted, label_text
from .report import Printable, Report

Result = TypeVar("Result")

N_ROWS_SHOWN = 12
FOR_EACH_BATCH = " This is for each batch alone."


class ResultsByBatch(Printable, Stored, dict[Any, Result]):
    """A dict from batch id to result, which prints a report and pickles with its format."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *super().__reduce_ex__(protocol)[:3], None, iter(self.items())


def first_of(results: ResultsByBatch[Result]) -> Result:
    """Return the first result, which stands for all in what they share."""
    if not results:
        raise ValueError("This dict has no batches left. Call predict_batches again.")
    return next(iter(results.values()))


def id_column(results: ResultsByBatch[Result], batches: Any = slice(None)) -> Any:
    """Return the ids of the batches at these positions, as a pandas array."""
    # A NumPy array would turn mixed ids into text, and split tuples.
    return import_extra("pandas").Series(list(results)).array[batches]


def new_report(subject: str, n_batches: int, header: list[str], align: str) -> Report:
    """Return a report that still needs its facts and its rows."""
    title = f"{subject} for {counted(n_batches, 'batch', 'batches')}"
    return Report(title, {"data": "none"}, "The first rows of to_frame()", header, align)


def id_text(key: Any) -> str:
    """Return a batch id as a report shows it. A day needs no time."""
    return label_text(str(key).removesuffix(" 00:00:00"), 19)
