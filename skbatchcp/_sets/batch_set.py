"""The set of plausible label vectors of a batch."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._calibration.drift import LEAST_ITEMS, drift_pvalue_of
from .._calibration.pvalues import ScoredRows
from .._counts.count_bounds import CountBounds, NamedTargets, warn_if_rejected
from .._counts.methods.method import Request, answer_all
from .._counts.methods.table import AUTO, ITEM_SETS, method_for_batch, method_for_set
from .._inputs.text import encode_vector, encode_vectors
from .._reports.guarantees import Provenance
from .._reports.plots import plot_title
from .._reports.report import Axes, DataFrame, Printable, Report
from .._search.batches import Batches
from .._search.best_first import best_first, log_costs
from .._search.blocks import Block, blocks_of
from .._search.item_labels import labels_in_use
from .._search.queries import (
    ONE_MEMBER,
    SIZE,
    TWO_MEMBERS,
    Query,
    careful_size,
    members,
    rough_size,
    size_as_float,
)
from .._search.ranking import all_members, in_rank_order, top_members
from .._utils.arguments import Of, check_choice, check_count
from .._utils.arrays import Array
from .._utils.errors import (
    SetTooLargeError,
    WorkLimitWarning,
    import_extra,
    naming_batch,
    warn,
)
from .._utils.storage import Stored, stored
from .._utils.work import QUICK, Budget, OverBudget, unlimited
from .._utils.workers import Workers
from .._vector_tests.base import VectorTest
from .._vector_tests.procedure import Procedure
from .._vector_tests.restriction import Restriction
from ..combiners import Simes
from ..constraints._base import (
    Constraint,
    check_constraints,
    fit_notes,
    refuse_mistakes,
    restriction_of,
    warn_after_failing,
)
from .report import (
    MAX_ITEMS_DRAWN,
    MOST_TO_RANK,
    N_SHOWN,
    describe_doubtful_items,
    describe_members,
    plot_set,
    refusal,
    set_report,
)
from .tables import item_columns

Found = TypeVar("Found")

_MAX_BYTES = 800_000_000
_SEPARATE_TEST = (
    "The batch is too long to bound through its set, so this is a separate test. It holds "
    "at the same level as the set, but not jointly with it."
)
_FROM_ITEM_SETS = (
    "The set is too large to visit, so these bounds come from the labels that each item "
    "may have. They contain the exact bounds."
)


@stored
@dataclass(eq=False, repr=False)
class BatchSet(Printable, Stored):
    """The label vectors of a batch that the test does not reject.

    Get one from :meth:`BatchConformalClassifier.predict_batch` or :func:`batch_set`. The
    set contains the true label vector with probability at least ``1 - alpha``. It is lazy,
    so nothing is enumerated until you ask for it. ``y in s`` tests one vector, at any batch
    size.

    Attributes
    ----------
    classes : ndarray of shape (K,)
        The labels, in the order of the columns of :meth:`item_sets`.

    See Also
    --------
    BatchConformalClassifier.predict_batch, batch_set : Make these.
    skbatchcp.constraints.OneOf : One of the constraints that :meth:`where` takes.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> proba_cal = [[0.9, 0.1], [0.4, 0.6], [0.2, 0.8], [0.6, 0.4]] * 25
    >>> y_cal = ["cat", "cat", "dog", "dog"] * 25
    >>> s = batch_set(proba_cal, y_cal, [[0.95, 0.05], [0.55, 0.45]])
    >>> s.size, ["cat", "dog"] in s, ["dog", "dog"] in s
    (2, True, False)
    >>> s.vectors().tolist()
    [['cat', 'cat'], ['cat', 'dog']]
    """

    classes: Array
    _procedure: Procedure
    _batch: ScoredRows
    _constraints: tuple[Constraint, ...] = ()
    #: The drift p-value of all the items of `predict_batches`.
    _drift_of_call: float = math.nan
    #: The pandas index of the items, if they had one.
    _index: Any = None

    @property
    def alpha(self) -> float:
        """The largest probability with which the set may miss the true vector."""
        return float(self._procedure.alpha)

    @property
    def batch_size(self) -> int:
        """The number of items."""
        return len(self._batch.proba)

    def __contains__(self, y: Any) -> bool:
        return self._contains(encode_vector(y, self.classes, self.batch_size))

    def pvalue(self, y: ArrayLike) -> float:
        """Test one label vector.

        Parameters
        ----------
        y : array-like of shape (m,) or str
            One label, or one character, for each item.

        Returns
        -------
        float
            The p-value, capped at 1. The vector is a member if and only if it exceeds
            alpha. A vector that breaks a constraint has p-value 0.
        """
        vector = encode_vector(y, self.classes, self.batch_size)
        return float(self._pvalues(vector[None])[0])

    def pvalues(self, vectors: Iterable[ArrayLike]) -> Array:
        """Test many label vectors in one call.

        .. versionadded:: 0.2.0

        Parameters
        ----------
        vectors : array-like of shape (N, m), or list of str
            One label vector in each row.

        Returns
        -------
        ndarray of shape (N,)
            Their p-values, as :meth:`pvalue` gives them.
        """
        return self._pvalues(encode_vectors(vectors, self.classes, self.batch_size))

    def where(self, *constraints: Constraint) -> BatchSet:
        """Keep the members that meet some constraints.

        The guarantee stays as long as the constraints are true, however they were chosen.

        .. versionadded:: 0.2.0

        Parameters
        ----------
        *constraints : Known, Allowed, OneOf, Matches or Satisfies
            From :mod:`skbatchcp.constraints`.

        Returns
        -------
        BatchSet
            A new lazy set. This one is left as it is.
        """
        added = check_constraints(constraints)
        block, index = self._place
        sizes, ids = np.array([self.batch_size]), [block.ids[index]]
        alone = Batches(self._procedure, self._batch, sizes, ids)
        (narrowed,) = sets_of(
            alone, self.classes, self._constraints + added, self._drift_of_call
        )
        narrowed._index = self._item_index()
        refuse_mistakes(added, self.classes, [self.batch_size])
        return narrowed

    def only(self) -> Array | None:
        """Return the member of a set that has exactly one.

        The search stops at the second member. The probability that a batch gets a wrong
        vector is at most alpha. Among the batches that get a vector at all, the error rate
        can be higher.

        .. versionadded:: 0.2.0

        Returns
        -------
        ndarray of shape (m,) or None
            None if the set is empty or has several members. It is also None, with a
            warning, if the work limit is reached first.

        See Also
        --------
        CodeReader : Controls the error rate among the accepted codes instead.
        """
        if (found := self._answer(TWO_MEMBERS)) is None:
            self._check_if_empty(False, is_settled=False)
            warn(
                "Whether this set has exactly one member could not be settled within the "
                "work limit, so only() returns None.",
                WorkLimitWarning,
            )
            return None
        labelled = self._labelled(found)
        return labelled[0] if len(labelled) == 1 else None

    @property
    def is_empty(self) -> bool:
        """Whether every vector is rejected.

        If the work limit is reached before that is known, it is False, with a warning.
        """
        if (found := self._answer(ONE_MEMBER)) is None:
            self._check_if_empty(False, is_settled=False)
            warn(
                "No member was found within the work limit, and none could be ruled out. "
                "The set is reported as not empty, which is on the safe side.",
                WorkLimitWarning,
            )
            return False
        return not self._check_if_empty(len(found))

    @property
    def size(self) -> int:
        """The exact number of members.

        Past the work limit, this raises :class:`SetTooLargeError`.
        """
        if (size := self._answer(SIZE)) is None:
            raise refusal(self._test, "Counting")
        return self._check_if_empty(size)

    def vectors(self, max_size: int = 1_000_000) -> Array:
        """List the set.

        Parameters
        ----------
        max_size : int, default=1_000_000
            Refuse sets with more members. A larger value also raises the work limit in
            proportion, up to ten times.

        Returns
        -------
        ndarray of shape (size, m)
            The members, in the order of :meth:`top`.

        Raises
        ------
        SetTooLargeError
            If the set has more than `max_size` members, needs an array of over 800 MB, or
            exceeds the work limit.
        """
        is_whole = isinstance(max_size, float) and max_size % 1 == 0  # As in 1e7.
        max_size = check_count("max_size", int(max_size) if is_whole else max_size, 0)
        most = min(
            max_size, _MAX_BYTES // (self.batch_size * max(8, self.classes.itemsize))
        )
        block, index = self._place
        if (found := block.answers(members)[index] if block.is_shared else None) is None:
            with suppress(OverBudget):
                found = all_members(
                    self._test, Budget(min(max(max_size / 1e6, 1), 10)), most
                )
        if found is None or len(found) > most:
            raise refusal(self._test, "Listing", f"{most:,} vectors (see max_size) or ")
        return self._labelled(
            in_rank_order(self._test, found).vectors if len(found) > 1 else found
        )

    def top(self, n: int, by: str = "pvalue") -> Array:
        """Find the best members, without listing the rest.

        Parameters
        ----------
        n : int
            The number of members to return.
        by : {"pvalue", "probability"}, default="pvalue"
            "pvalue" gives the highest p-values; as far as the work limit allows, ties go to
            the larger product of item p-values. "probability" gives the members that the
            model finds likeliest, by the product of its probabilities. That order can be
            found for far larger sets.

        Returns
        -------
        ndarray of shape (min(n, size), m)
            The members, best first.

        Raises
        ------
        SetTooLargeError
            If `n` members cannot be found within the work limit.

        Warns
        -----
        WorkLimitWarning
            If `n` members were found, but others may have higher p-values.
        """
        check_choice("by", by, ("pvalue", "probability"))
        if (n := check_count("n", n, 0)) == 0:
            return self.classes[np.zeros((0, self.batch_size), dtype=np.int64)]
        if by == "probability":
            with suppress(OverBudget):
                return self._labelled(
                    best_first(self._test, log_costs(self._batch.proba), n, Budget())
                )
        elif (best := top_members(self._test, n, Budget())).is_certain or len(
            best.vectors
        ) == n:
            if not best.is_certain:
                warn(
                    "These are the best members that were found within the work limit, and "
                    "others may have higher p-values. by='probability' needs less work.",
                    WorkLimitWarning,
                )
            return self._labelled(best.vectors)
        raise refusal(self._test, "Ranking")

    def estimate_log10_size(self) -> tuple[float, float]:
        """Estimate the size of a set that may be too large to count.

        Returns
        -------
        estimate : float
            The base-10 logarithm of the size; ``-inf`` for an empty set.
        standard_error : float
            On the same scale. It is 0 where the set was quick to count exactly. From about
            0.3 on, it is itself rough, and the estimate is more often too low than too
            high.

        Raises
        ------
        SetTooLargeError
            If no member is found within the work limit.
        """
        if (size := careful_size(self._test)) is None:
            raise refusal(self._test, "Estimating the size of")
        return (
            size
            if isinstance(size, tuple)
            else (math.log10(size) if size else -math.inf, 0.0)
        )

    def item_sets(self) -> Array:
        """Return, for each item, the labels that it has in some member.

        These per-item sets hold jointly: with probability at least ``1 - alpha``, every
        item has its true label in its set. A label that cannot be ruled out within the work
        limit is kept, with a warning.

        Returns
        -------
        ndarray of bool of shape (m, K)
            The columns follow `classes`.
        """
        possible, unproven = labels_in_use(self._test)
        self._check_if_empty(possible.any())
        if unproven is not None:
            warn(
                f"{unproven.sum():,} labels could be neither confirmed nor ruled out "
                "within the work limit. They are kept, which is on the safe side.",
                WorkLimitWarning,
            )
        return possible

    def count_bounds(self, method: str = "auto", *, of: Of = None) -> CountBounds:
        """Bound the number of items in each class.

        Parameters
        ----------
        method : {"auto", "shortcut", "exact", "rank"}, default="auto"
            As for :class:`BoundsEstimator`, but "auto" has its own rule, and never refuses.

            For a monotone combiner it selects "shortcut". Under ``OneOf`` or ``Satisfies``,
            which the shortcut ignores, it selects "exact" if the set is quick to count.

            For other combiners, such as "lrt", it selects "exact" for up to 20 items (fewer
            with over 20 classes, and 12 with 150), and for a list of up to 100,000 codes.
            At the work limit, the bounds then come from :meth:`item_sets`, and are wider. A
            longer batch gets the method that :class:`BoundsEstimator` would choose.

            That choice, and rank bounds, use a separate test. They hold at the same level,
            but not jointly with this set.
        of : list or dict, default=None
            The classes or totals to bound, as for :class:`BoundsEstimator`. Here they may
            be chosen after seeing the set.

        Returns
        -------
        CountBounds
            Bounds that hold for all classes together.
        """
        named = NamedTargets.of(of, "both", self.classes, self._procedure.alpha)
        request = Request(replace(named.targets, is_chosen_before=False), self._restriction)
        procedure, choice = self._procedure, ""
        if (chosen := method_for_set(method, self._test)) is None:
            procedure = replace(procedure, combiner=Simes(), is_automatic=True)
            chosen = method_for_batch(AUTO, procedure, request.targets, self.batch_size)
            choice = _SEPARATE_TEST
        batches = Batches.of(procedure, self._batch)
        try:
            answer = answer_all(request, batches, {self.batch_size: chosen})[0]
        except SetTooLargeError:
            if method != AUTO:
                raise
            chosen, choice = ITEM_SETS, _FROM_ITEM_SETS
            answer = answer_all(request, batches, {self.batch_size: chosen})[0]
        self._check_if_empty(not answer.is_empty)
        answer.drift_pvalue = self._drift_pvalue
        provenance = Provenance.of(
            procedure, self.classes, chosen.uses_combiner, self._constraints
        )
        return warn_if_rejected(
            named.bounds(answer, chosen.name, replace(provenance, choice=choice))
        )

    def to_frame(self, max_rows: int = 1000) -> DataFrame:
        """Return the best members as a table. It is quick at any size.

        Parameters
        ----------
        max_rows : int, default=1000
            The most rows to return. A large batch may get fewer.

        Returns
        -------
        pandas.DataFrame
            A column for each item, and "pvalue". ``attrs["is_complete"]`` tells whether
            these are all the members, and ``attrs["is_top"]`` whether they are the best.
        """
        pandas = import_extra("pandas")
        best = top_members(
            self._test, check_count("max_rows", max_rows, 1) + 1, Budget(2 * QUICK)
        )
        is_complete = best.is_certain and len(best.vectors) <= max_rows
        if (
            not best.is_certain and max_rows > N_SHOWN
        ):  # A few may still be surely the best.
            fewer = top_members(self._test, N_SHOWN, Budget(QUICK))
            best = fewer if fewer.is_certain or not len(best.vectors) else best
        columns = [f"item_{item}" for item in range(self.batch_size)]
        frame = pandas.DataFrame(self._labelled(best.vectors[:max_rows]), columns=columns)
        pvalues = pandas.Series(best.pvalues[:max_rows], name="pvalue")
        frame = pandas.concat([frame, pvalues], axis=1)
        frame.attrs.update(is_complete=is_complete, is_top=best.is_certain)
        frame.attrs.update(self._provenance.attrs(self._drift_pvalue))
        return frame

    def to_item_frame(self) -> DataFrame:
        """Return a table with a row for each item, and its plausible labels.

        The labels hold jointly, as those of :meth:`item_sets` do.

        .. versionadded:: 0.6.0

        Returns
        -------
        pandas.DataFrame
            It has the pandas index of the items, and the columns of
            :meth:`SetsByBatch.to_item_frame` other than "batch". An item's only label can
            differ from its "prediction", so the prediction is confirmed only if "labels"
            equals ``(prediction,)``.

        Warns
        -----
        WorkLimitWarning
            If some rows are not exact.
        """
        columns = item_columns(
            self.classes, [self._batch.proba], [labels_in_use(self._test)]
        )
        self._check_if_empty(columns["n_labels"].any())
        frame = import_extra("pandas").DataFrame(columns, self._item_index())
        frame.attrs.update(self._provenance.attrs(self._drift_pvalue))
        return frame

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the evidence for each item and class, and mark the possible labels.

        The shades are the p-values. For a batch score such as "lrt", which does not use
        those, they are the model's probabilities.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. They show the first 2,000 items.
        """
        possible, unproven = labels_in_use(self._test, 2 * QUICK)
        provenance = self._provenance
        title = f"{provenance.test}, alpha = {self.alpha:g}"
        if unproven is not None:
            title += f" ({unproven.sum():,} labels kept unchecked)"
        elif not possible.any():
            title += ": the set is empty"
        claim = provenance.claim("contains the truth", self.alpha)
        title = plot_title(title, claim, provenance.doubt_in_plot(self._drift_pvalue))
        drawn = slice(MAX_ITEMS_DRAWN)
        shades, meaning = self._batch.proba, "the model's probability"
        if not self._procedure.statistic.is_batch_score:
            shades, meaning = self._test.item_pvalues[0], "item p-value"
        return plot_set(
            shades[drawn],
            meaning,
            possible[drawn],
            self.classes,
            title,
            self.batch_size,
            ax,
        )

    @cached_property
    def _place(self) -> tuple[Block, int]:
        """The set's block, and its index there. An unpickled set has its own block."""
        restriction = restriction_of(self._constraints, self.classes, self.batch_size)
        return Block(self._procedure, self._batch, restriction, [None]), 0

    def _item_index(self) -> Any:
        """A set of `predict_batches` has the index of its call, and its own row numbers."""
        index, rows = vars(self).get("_rows_in_call", (self._index, slice(None)))
        return (
            index[rows] if index is not None else None if isinstance(rows, slice) else rows
        )

    @cached_property
    def _test(self) -> VectorTest:
        return self._procedure.test(self._batch, self._restriction)

    @property
    def _restriction(self) -> Restriction:
        return self._place[0].restriction

    @property
    def _provenance(self) -> Provenance:
        notes = fit_notes(self._constraints, self.classes, [self.batch_size], "the batch")
        return Provenance.of(self._procedure, self.classes, True, self._constraints, notes)

    @property
    def _drift_pvalue(self) -> float:
        if self.batch_size < LEAST_ITEMS:
            return self._drift_of_call
        return drift_pvalue_of(self._procedure.calibration, self._batch)

    @cached_property
    def _answers(self) -> dict[Query, Any]:
        return {}

    def _answer(self, query: Query) -> Any:
        block, index = self._place
        if block.is_shared and (found := block.answers(query.together)[index]) is not None:
            return found
        if query not in self._answers:
            with naming_batch(block.ids[index]):
                self._answers[query] = query.alone(self._test)
        return self._answers[query]

    def _contains(self, vector: Array) -> bool:
        block, index = self._place
        if block.is_shared and not self._constraints:
            return block.test.passes_one(vector, index)
        test = block.test if block.is_shared else self._test
        return self._check_if_empty(
            bool(test.are_members(vector[None], unlimited(), np.array([index]))[0])
        )

    def _has_same_source(self, other: Any) -> bool:
        """Tell whether another set differs from this one only in its items."""
        return (
            isinstance(other, BatchSet)
            and other._procedure is self._procedure
            and other._constraints == self._constraints
        )

    def _check_if_empty(self, found: Found, is_settled: bool = True) -> Found:
        """Return `found`, with a warning if a user's check seems to have emptied it."""
        if not found and self._restriction.checks:
            likeliest = self._test.best(self._test.allowed)[0] if is_settled else None
            warn_after_failing(self._constraints, self.classes, likeliest)
        return found

    def _labelled(self, vectors: Array) -> Array:
        """Convert (N, m) column indices to the user's labels."""
        self._check_if_empty(len(vectors))
        return self.classes[vectors]

    def _pvalues(self, vectors: Array) -> Array:
        """Return the p-values of (N, m) vectors, with 0 where a constraint is broken."""
        restriction, pvalues = self._restriction, np.zeros(len(vectors))
        is_allowed = restriction.checked(vectors, restriction.allows(vectors), unlimited())
        pvalues[is_allowed] = self._test.pvalues(vectors[is_allowed], unlimited())
        self._check_if_empty(pvalues.any())
        return pvalues

    def _report(self) -> Report:
        size, best = rough_size(self._test), None
        if size_as_float(size) <= MOST_TO_RANK or size is None:
            best = top_members(self._test, N_SHOWN, Budget(2 * QUICK))
            size = 0 if best.is_certain and not len(best.vectors) else size
            self._check_if_empty(len(best.vectors))
        report = set_report(
            self._provenance, self._batch.proba.shape, self.alpha, size, self._drift_pvalue
        )
        # Members that all have a p-value of 1 are an arbitrary sample.
        if best is None or (size != len(best.vectors) and (best.pvalues == 1).all()):
            describe_doubtful_items(report, self._batch.proba, self.classes, size)
        elif size != 0:
            describe_members(report, best, self.classes, size)
        return report


def sets_of(
    batches: Batches,
    classes: Array,
    constraints: tuple[Constraint, ...],
    drift_of_call: float = math.nan,
) -> list[BatchSet]:
    """Return a lazy set for each batch. Invalid constraints raise an error immediately."""
    sets: list[Any] = [None] * len(batches)
    for size in dict.fromkeys(batches.sizes.tolist()):
        with naming_batch(batches.ids[int((batches.sizes == size).argmax())]):
            restriction = restriction_of(constraints, classes, size)
        for block, indices in blocks_of(batches, size, restriction):
            for index, at in enumerate(indices.tolist()):
                rows = block.rows_of(index)
                sets[at] = BatchSet(
                    classes, batches.procedure, rows, constraints, drift_of_call
                )
                sets[at]._place = block, index
    return sets


def answers_of(sets: list[BatchSet], query: Query) -> list[Any]:
    """Answer a query for each set: in its block if possible, and otherwise alone."""
    places = [one._place for one in sets]
    # A user's check may hold something that cannot be sent to a worker.
    blocks = dict.fromkeys(block for block, _ in places)
    has_checks = any(block.restriction.checks for block in blocks)
    workers = Workers() if has_checks else sets[0]._procedure.workers
    shared = [block for block in blocks if block.is_shared]
    found = workers.map(
        partial(Block.answers, together=query.together), shared, threads=False
    )
    of_block = dict(zip(shared, found, strict=True))
    answers = [
        of_block[block][index] if block.is_shared else None for block, index in places
    ]
    left = [at for at, answer in enumerate(answers) if answer is None]
    alone = [places[at][0].alone(places[at][1]) for at in left]
    for at, answer in zip(
        left,
        workers.map(partial(Block.own_answer, query=query), alone, threads=False),
        strict=True,
    ):
        answers[at] = answer
    return answers


def are_covered(sets: list[BatchSet], columns: Array) -> Array:
    """Tell for each set whether it contains its true vector, in shape (n_sets,).

    `columns` has shape (n_items,), with the vectors one after another. An unknown label is
    -1.
    """
    sizes = np.array([len(one._batch.proba) for one in sets])
    starts = sizes.cumsum() - sizes
    is_covered = np.minimum.reduceat(columns, starts) >= 0
    columns = np.maximum(columns, 0)
    by_block: dict[Block, list[int]] = defaultdict(list)
    for at, one in enumerate(sets):
        by_block[one._place[0]].append(at)
    for block, places in by_block.items():
        vectors = columns[starts[places, None] + np.arange(sizes[places[0]])]
        is_covered[places] &= block.are_members(
            vectors, [sets[at]._place[1] for at in places]
        )
        if not is_covered[places].any():
            sets[places[0]]._check_if_empty(False)
    return is_covered
