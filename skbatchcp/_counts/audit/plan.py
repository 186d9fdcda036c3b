"""An audit whose sample the library draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.ids import group_rows
from ..._inputs.item_labels import NO_LABEL
from ..._inputs.labels import UnknownLabelError, as_scalar, is_collection, materialised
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
from .doubts import warn_about_total_of_all
from .plausibility import doubts_about_lost_class, doubts_about_plan
from .predictions import parse_predictions
from .rounds import Draw
from .sample import check_audit_size
from .sheet import labels_of_items

_MAX_ROUNDS = 10
_MAX_TALLIED = 200_000_000


@stored
@dataclass(init=False, eq=False, repr=False)
class AuditPlan(Printable, Stored):
    """Draw a sample of items to label, and bound the class counts from the labels.

    The bounds are exact for any model and under any drift. An unlabelled item is given its
    least favourable class, so skipped items and unfinished rounds only widen the bounds.
    You may look at the bounds and stop at any time. The guarantee assumes that the labels
    are correct and that you keep to one plan. Making another plan after seeing labels voids
    it.

    A plan never changes. To keep it, pickle it or create it again with the same arguments
    and seed.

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
        Seeds the draw. None draws a seed, which the report shows.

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
        totals, self._seed = _checked_totals(n_labels), draw_seed(random_state)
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
            warn_about_total_of_all(targets, predictions)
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
        self._draws, positions = {}, []
        for number, (key, rows) in enumerate(groups.items()):
            # The seed depends on the sizes, so that old labels cannot be reused in a larger
            # plan.
            rng = generator(self._seed, Stream.PLAN, number, *totals)
            own = predictions if key is None else predictions.take(rows)
            self._draws[key] = Draw.of(own, targets, totals, rng)
            positions.append(rows[self._draws[key].items])
        self._items = _item_names(proba, np.concatenate(positions))

    @property
    def items(self) -> Array:
        """The items to label, in order, as index entries of `proba` or as positions."""
        return self._items[self._rounds.argsort(kind="stable")]

    def to_frame(self) -> DataFrame:
        """Return the sheet to fill in. It does not show the model's predictions.

        Returns
        -------
        pandas.DataFrame
            The columns "item", "round" (from 1), "batch" if there are batches, and a blank
            "label". Add whatever is needed for labelling, such as the text of each item.
        """
        pandas = import_extra("pandas")
        columns = {"item": list(self._items), "round": self._rounds}
        if None not in self._draws:
            sizes = [len(draw.items) for draw in self._draws.values()]
            columns["batch"] = pandas.Series(list(self._draws)).repeat(sizes).array
        frame = pandas.DataFrame(columns).assign(label=None)
        return frame.sort_values("round", kind="stable", ignore_index=True)

    def bounds(self, labels: Any) -> CountBounds | BoundsByBatch:
        """Bound the counts from the labels so far. Call it as often as you like.

        Parameters
        ----------
        labels : table, dict or pandas.Series
            The sheet as any kind of table, with the columns "item" and "label" in any
            letter case, or a dict or Series from item to label. Rows may be missing, blank,
            reordered or repeated. Rows that disagree count as a blank. Items and labels
            are matched as files return them, such as 7.0 or "7" for 7.

        Returns
        -------
        CountBounds or BoundsByBatch
            With the method "audit". The latter is for a plan with `batch_ids`.

        Raises
        ------
        ValueError
            If an item is not in the plan, or a label is not a class.

        Warns
        -----
        UserWarning
            If the labels do not look like answers: they are all one unlikely class, a round
            contradicts the earlier ones, or they seem to be in another column.
        """
        columns, other_names = labels_of_items(labels, self._items, self._classes)
        draws, named = list(self._draws.values()), self._named
        by_batch = np.split(columns, np.cumsum([len(draw.items) for draw in draws])[:-1])
        doubts = self._doubts(by_batch, other_names)
        distribution = Hypergeometric(max(draw.n_items for draw in draws))
        results = BoundsByBatch()
        for key, draw, own in zip(self._draws, draws, by_batch, strict=True):
            answer = draw.answer(own, named.targets, self._alpha, distribution)
            filled = own[own != NO_LABEL]
            sampled = named.targets.totals(
                np.bincount(filled, minlength=len(self._classes))
            )
            provenance = Provenance("plan", len(filled), doubts=doubts)
            results[key] = named.bounds(answer, AUDIT, provenance, sampled)
            results[key]._rounds = draw.progress(own)
        return warn_if_rejected(results[None]) if None in results else results

    def _doubts(self, by_batch: list[Array], other_names: list[Any]) -> tuple[str, ...]:
        """Warn about labels that look wrong, and return what puts the bounds in doubt."""
        draws, classes = list(self._draws.values()), self._classes
        doubts = doubts_about_plan(draws, by_batch, self._named.targets, classes)
        # Blanks only widen the bounds, so the warnings below do not affect the guarantee.
        labels = np.concatenate(by_batch)
        is_started = np.isin(self._rounds, self._rounds[labels != NO_LABEL])
        messages = doubts + doubts_about_lost_class(labels[is_started], classes)
        if other_names and not is_started.any():
            messages.append("The column 'label' is blank, so the bounds say nothing.")
        hint = (
            f" The sheet also has classes in {names_text(other_names, 5)}. If the answers "
            "are there, copy them into the column 'label'."
        )
        for message in messages:
            warn(message + hint if other_names else message, UserWarning)
        return tuple(doubts)

    @property
    def _named(self) -> NamedTargets:
        return NamedTargets.of(self._of, self._side, self._classes, as_typed(self._alpha))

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
            f"Keep this plan, or its arguments and seed. {ONE_PLAN_NOTE}",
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


def _item_names(proba: Any, positions: Array) -> Array:
    """Return the ids of the items at (n,) positions: their index entries, if any."""
    if not hasattr(proba, "iloc"):
        return positions
    levels = map(proba.index.get_level_values, range(proba.index.nlevels))
    if not proba.index.is_unique or any(level.hasnans for level in levels):
        raise ValueError(
            "The index of proba names the items on the sheet, so it must be unique, with "
            "no missing values. Use reset_index(drop=True), or set_index with your ids."
        )
    return proba.index.take(positions).to_numpy()
