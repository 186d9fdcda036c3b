"""An audit whose sample the library draws."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.ids import group_rows, identity
from ..._inputs.item_labels import NO_LABEL
from ..._inputs.labels import (
    UnknownLabelError,
    as_scalar,
    is_blank,
    is_collection,
    materialised,
    spelling,
    typed_form,
)
from ..._inputs.rows import pandas_index
from ..._reports.by_batch import FOR_EACH_BATCH
from ..._reports.guarantees import Provenance
from ..._reports.report import DataFrame, Printable, Report
from ..._utils.arguments import Of, Seed, check_alpha, check_count, draw_seed
from ..._utils.arrays import Array
from ..._utils.constants import Stream, generator
from ..._utils.errors import SetTooLargeError, import_extra, warn
from ..._utils.exact import as_typed
from ..._utils.storage import Stored, stored
from ..._utils.words import batch_text, counted, label_text, names_text
from ..bounds_by_batch import BoundsByBatch
from ..count_bounds import AUDIT, ONE_PLAN_NOTE, CountBounds, NamedTargets, warn_if_rejected
from ..hypergeometric import Hypergeometric
from ..targets import check_of, labels_in
from .doubts import check_inferred_classes
from .plausibility import check_plan_labels
from .predictions import parse_predictions
from .rounds import Draw
from .sample import Predictions, check_audit_size
from .sheet import labels_of_items, sheet_columns

_MAX_ROUNDS = 10
_MAX_TALLIED = 200_000_000

_SHORT = 10**9


@stored
@dataclass(init=False, eq=False, repr=False)
class AuditPlan(Printable, Stored):
    """Draw a sample of items to label, and bound the class counts from the labels.

    The bounds are exact for any model and under any drift. An unlabelled item is given its
    least favourable class, so skipped items and unfinished rounds only widen the bounds.
    You may look at the bounds and stop at any time. The guarantee assumes that the labels
    are correct and that you keep to one plan. Making another plan after seeing labels voids
    it.

    A plan never changes. Its sheet records its seed, so a plan that is created again with
    the same arguments takes the sheet back.

    .. versionadded:: 0.4.0

    Parameters
    ----------
    proba : array-like of shape (m, K) or (m,)
        The model's probabilities, or its predicted labels. One column of floats is the
        probability of the second of two classes. An item whose prediction is missing or
        empty stays in the batch.
    n_labels : int or list of int
        The number of items to label in each batch, or the cumulative totals of up to ten
        rounds. A smaller batch is labelled in full. Even with a perfect model, an upper
        bound stays 3 to 6 times ``m / n_labels`` above the truth, because only the sample
        can show that the class is absent from the items that the model finds unlikely.
    alpha, of, side : optional
        As for :class:`BoundsEstimator`. With two classes, one class or one total, the
        sample favours the items that the model puts there. Otherwise it is uniform.
    classes : array-like of shape (K,), default=None
        All the classes, in the order of the columns. None takes a table's column names,
        the sorted predicted labels, or else the numbers from 0.
    batch_ids : array-like of shape (m,), default=None
        The batch of each item. Each batch is planned and bounded alone.
    random_state : int, RandomState or Generator, default=None
        Seeds the draw. None draws a seed, which the sheet and the report show.

    See Also
    --------
    audit_bounds : Bounds from a uniform sample that you have drawn yourself.

    Examples
    --------
    >>> import numpy as np
    >>> from skbatchcp import AuditPlan
    >>> truth = np.repeat(["no", "yes"], [9800, 200])
    >>> verdicts = np.where(np.arange(10_000) % 100 == 0, "yes", truth)
    >>> plan = AuditPlan(verdicts, [250, 500], of=["yes"], random_state=0)
    >>> sheet = plan.to_frame()
    >>> sheet["label"] = truth[sheet["item"]]
    >>> lower, upper = plan.bounds(sheet)["yes"]
    >>> 150 < lower <= 200 <= upper < 350
    True
    """

    _classes: Array
    _of: dict[Any, Array] | Array | None
    _side: str
    _alpha: float
    _seed: int
    #: The draw of each batch, by its id. A single batch has the id None.
    _draws: dict[Any, Draw]
    #: The user's ids of the sampled items, one batch after another.
    _items: Array

    def __init__(
        self,
        proba: ArrayLike,
        n_labels: int | Sequence[int],
        *,
        alpha: float = 0.1,
        of: Of = None,
        side: str = "both",
        classes: ArrayLike | None = None,
        batch_ids: ArrayLike | None = None,
        random_state: Seed = None,
    ) -> None:
        self._alpha = float(check_alpha(alpha))
        self._of, self._side = check_of(of, side), side
        totals, seed = _checked_totals(n_labels), draw_seed(random_state)
        # A spreadsheet keeps only the leading digits of a long number.
        seed = seed % _SHORT if random_state is None else seed
        proba = materialised(proba, "proba")
        predictions, self._classes, are_inferred = parse_predictions(
            proba, classes, named=labels_in(self._of), is_planned=True
        )
        try:
            targets = self._named.targets
        except UnknownLabelError as error:
            raise UnknownLabelError(f"{error} To add a class, pass classes=.") from None
        check_audit_size(targets)
        if are_inferred:
            check_inferred_classes(
                self._named, predictions, self._classes.tolist(), np.zeros(0, int)
            )
        groups = (
            {None: np.arange(len(predictions))}
            if batch_ids is None
            else group_rows(batch_ids, proba)
        )
        n_sampled = sum(min(len(rows), totals[-1]) for rows in groups.values())
        if n_sampled * len(targets) > _MAX_TALLIED:
            raise SetTooLargeError(
                f"A plan takes at most {_MAX_TALLIED:,} for labels times targets. Name the "
                "classes or totals that you need in of."
            )
        self._draw(seed, predictions, groups, totals, _index_of(proba))
        if random_state is None:
            # Keep what a draw needs, for the sheet of an earlier run. It is not pickled.
            self._arguments = predictions, groups, totals, pandas_index(proba)

    def _draw(
        self,
        seed: int,
        predictions: Predictions,
        groups: dict[Any, Array],
        totals: list[int],
        index: Any,
    ) -> None:
        self._seed, self._draws, positions = seed, {}, []
        targets = self._named.targets
        for number, (key, rows) in enumerate(groups.items()):
            # The draw depends on the sizes, so that old labels do not fit a larger plan.
            rng = generator(seed, Stream.PLAN, number, *totals)
            own = predictions if key is None else predictions.take(rows)
            self._draws[key] = Draw.of(own, targets, totals, rng)
            positions.append(rows[self._draws[key].items])
        items = np.concatenate(positions)
        self._items = items if index is None else index.take(items).to_numpy()

    @property
    def items(self) -> Array:
        """The items to label, in order, as index entries of `proba` or as positions."""
        return self._items[self._rounds.argsort(kind="stable")]

    def to_frame(self) -> DataFrame:
        """Return the sheet to fill in. It does not show the model's predictions.

        Returns
        -------
        pandas.DataFrame
            The columns "item", "round" (from 1), "batch" if there are batches, a blank
            "label", and the whole numbers "key" and "seed", by which the plan recognises
            the rows. Add whatever is needed for labelling, such as the text of each item.
        """
        pandas = import_extra("pandas")
        columns = {"item": list(self._items), "round": self._rounds}
        if None not in self._draws:
            sizes = [len(draw.items) for draw in self._draws.values()]
            columns["batch"] = pandas.Series(list(self._draws)).repeat(sizes).array
        frame = pandas.DataFrame(columns).assign(label=None, key=self._keys)
        frame["seed"] = self._seed % _SHORT
        return frame.sort_values("round", kind="stable", ignore_index=True)

    def bounds(
        self, labels: Any, *, check_input: bool = True
    ) -> CountBounds | BoundsByBatch:
        """Bound the counts from the labels so far. Call it as often as you like.

        Parameters
        ----------
        labels : table, dict or pandas.Series
            The sheet as any kind of table, with the columns "key" or "item", and "label",
            in any letter case, or a dict or Series from item to label. Rows may be missing,
            blank, reordered or repeated. Rows that disagree count as a blank. Items and
            labels are matched as files return them, such as 7.0 or "7" for 7.
        check_input : bool, default=True
            Whether to refuse labels that do not look like answers: they are all one
            unlikely class, or a round contradicts the earlier ones.

            .. versionadded:: 0.6.0

        Returns
        -------
        CountBounds or BoundsByBatch
            With the method "audit". The latter is for a plan with `batch_ids`.

        Raises
        ------
        ValueError
            If an item is not in the plan, or a label is not a class.


        """
        sheet = sheet_columns(labels, len(self._items))
        seeds = {typed_form(seed) for seed in sheet.pop("seed", ()) if not is_blank(seed)}
        if hasattr(self, "_arguments") and len(seeds) == 1 and seeds != {self._seed}:
            # The script has been run again, and the sheet is that of an earlier run.
            earlier = copy(self)
            earlier._draw(int(seeds.pop()), *self._arguments)
            return earlier.bounds(labels, check_input=check_input)
        columns = labels_of_items(sheet, self._keys, self._items, self._classes)
        draws, named = list(self._draws.values()), self._named
        by_batch = np.split(columns, np.cumsum([len(draw.items) for draw in draws])[:-1])
        if check_input:
            check_plan_labels(draws, by_batch, named.targets, self._classes)
        if sheet["label"] and (columns == NO_LABEL).all():
            warn("The column 'label' is blank, so the bounds say nothing.", UserWarning)
        distribution = Hypergeometric(max(draw.n_items for draw in draws))
        results = BoundsByBatch()
        for key, draw, own in zip(self._draws, draws, by_batch, strict=True):
            answer = draw.answer(own, named.targets, self._alpha, distribution)
            filled = own[own != NO_LABEL]
            sampled = named.targets.totals(
                np.bincount(filled, minlength=len(self._classes))
            )
            provenance = Provenance("plan", len(filled))
            results[key] = named.bounds(answer, AUDIT, provenance, sampled)
            results[key]._rounds = draw.progress(own)
        return warn_if_rejected(results[None]) if None in results else results

    @property
    def _named(self) -> NamedTargets:
        return NamedTargets.of(self._of, self._side, self._classes, as_typed(self._alpha))

    @property
    def _keys(self) -> Array:
        """A whole number for each of `_items`. Other plans have other keys."""
        positions = np.concatenate([draw.items for draw in self._draws.values()])
        ids = repr([positions.tolist(), [spelling(identity(item)) for item in self._items]])
        return zlib.crc32(ids.encode(errors="replace")) % _SHORT + np.arange(len(positions))

    @property
    def _rounds(self) -> Array:
        """The round of each sampled item, counted from 1, in the order of `_items`."""
        sizes = [np.diff(draw.totals, prepend=0) for draw in self._draws.values()]
        return np.concatenate([np.arange(1, len(one) + 1).repeat(one) for one in sizes])

    def _report(self) -> Report:
        n_items = sum(draw.n_items for draw in self._draws.values())
        sizes = batch_text(n_items, len(self._classes))
        claim = "all the bounds that it ever gives hold together"
        facts = Provenance("plan", 0).facts(sizes, self._alpha, claim, AUDIT)
        facts["data"] = sizes
        if None not in self._draws:
            facts["data"] += f", {counted(len(self._draws), 'batch', 'batches')}"
            facts["guarantee"] += FOR_EACH_BATCH
        names = ", ".join(label_text(name, 20) for name in self._named.names[:10])
        if len(self._named.names) > 10:
            names += ", ..."
        side = {"both": "", "upper": ", from above", "lower": ", from below"}[self._side]
        facts |= {"bounds": names + side, "seed": str(self._seed)}
        report = Report(
            "Plan of an audit", facts, "What to label", ["round", "items", "in all"], ">>>"
        )
        in_round = np.bincount(self._rounds)[1:]
        rows = zip(range(1, len(in_round) + 1), in_round, in_round.cumsum(), strict=True)
        report.rows = [[f"{number:,}" for number in row] for row in rows]
        classes = names_text(self._classes.tolist(), 10)
        report.notes = [
            f"Fill in the column 'label' of to_frame() with {classes}, round by round, and "
            "pass the sheet to bounds(). Leave a cell blank if in doubt: that only widens "
            "the bounds. You may look at the bounds and stop at any time.",
            "Keep this plan or its arguments, and the sheet's columns 'key' and 'seed'. "
            f"{ONE_PLAN_NOTE}",
        ]
        return report


def _checked_totals(n_labels: Any) -> list[int]:
    """Validate `n_labels`, and return the total number of labels after each round."""
    given = (
        list(materialised(n_labels, "n_labels")) if is_collection(n_labels) else [n_labels]
    )
    totals = [check_count("n_labels", as_scalar(total), 1, 2**31) for total in given]
    if not 0 < len(totals) <= _MAX_ROUNDS or any(a >= b for a, b in pairwise(totals)):
        raise ValueError(
            f"n_labels must be a number, or the rising totals of up to {_MAX_ROUNDS} "
            f"rounds, such as [250, 500, 1000]; got {totals!r:.80}."
        )
    return totals


def _index_of(proba: Any) -> Any:
    """Return the pandas index that names the items on the sheet, or None."""
    if (index := pandas_index(proba)) is not None:
        levels = map(index.get_level_values, range(index.nlevels))
        if not index.is_unique or any(level.hasnans for level in levels):
            raise ValueError(
                "The index of proba names the items on the sheet, so it must be unique, "
                "with no missing values. Use reset_index(drop=True), or set_index with "
                "your ids."
            )
    return index
