"""The estimator of class counts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibration.pvalues import ConformityScore, ScoredRows
from .._counts.audit.functions import audited_bounds
from .._counts.audit.sample import Predictions
from .._counts.bounds_by_batch import BoundsByBatch
from .._counts.count_bounds import AUDIT, CountBounds, NamedTargets
from .._counts.methods.table import check_method, check_size, known_refused
from .._counts.targets import check_of, targets_of
from .._inputs.item_labels import parse_item_labels
from .._inputs.labels import refuse_iterators
from .._utils.arguments import ItemLabelsLike, Of, Seed, check_alpha
from .._utils.arrays import Array
from .._utils.storage import stored
from .._utils.workers import check_workers
from .._vector_tests.procedure import Procedure, check_options
from ..combiners import BatchScore, Combiner
from ..combiners._base import statistic_of
from .base import ConformalEstimator
from .results import predict_counts


@stored
class BoundsEstimator(ConformalEstimator):
    """A classifier that bounds the number of items of each class in a batch.

    Dividing by the size of the batch gives bounds on each class's prevalence. The bounds
    hold for all classes together with probability at least ``1 - alpha``. Choose `method`,
    `of` and `side` before looking at the batch. The other parameters have the same meaning
    as in :class:`BatchConformalClassifier`.

    Read more in the :doc:`user guide </guide/counting>`.

    Parameters
    ----------
    estimator : object or "precomputed", default=None
        The model, with every fitted step inside it. None is a logistic regression.
    method : {"auto", "shortcut", "exact", "rank", "betting", "confusion"}, \
            default="auto"
        How the bounds are computed.

        - "auto" selects a method from the options and the sizes only, and the result says
          which. It takes the shortcut for small batches, for ``calibration="full"``, and
          if you name a combiner. Otherwise it takes rank or betting bounds.
        - "shortcut" is Algorithm 3 of the paper, for small batches and monotone combiners.
        - "exact" takes the range of the counts over the whole set, as in equation (4).
        - "rank" suits batches of moderate size, and rare classes.
        - "betting" suits large batches and totals, with up to 200 classes.
        - "confusion" counts correct and incorrect predictions. It is usually the narrowest
          for two classes, unless one is rare. More classes require ``calibration="full"``.

        "rank" and "betting" require ``calibration="class"``. The last three methods do not
        use the combiner.

        .. versionadded:: 0.3.0
           "confusion".
        .. versionchanged:: 0.6.0
           The default was "shortcut".
    of : list or dict, default=None
        What to bound. None is every class, and a list of labels is those classes. A dict
        from a name to a list of labels gives the total of each group, and groups may
        overlap. Rank, betting, confusion and audit bounds are narrower when fewer counts
        are requested.
    side : {"both", "upper", "lower"}, default="both"
        Which bounds to compute. A one-sided bound can be tighter, and the other side is
        trivial.
    alpha : float, default=0.1
        Miscoverage level: all bounds hold together with probability at least ``1 - alpha``.
    combiner : str, Combiner or BatchScore, default="auto"
        The test of a label vector, for "shortcut" and "exact". "auto" is Simes' test.
    calibration : {"class", "full"}, default="class"
        "class" stays valid under label shift.
    conformity_score : {"lac", "aps"} or callable, default="lac"
        How poorly a label suits an item.
    calibration_size : float, default=0.5
        The fraction of the rows of :meth:`fit` that is held out for calibration. With 0,
        the estimator waits for :meth:`conformalize`.
    n_permutations : int, default=999
        The number of null draws, for the combiners that need them.
    n_jobs : int, default=None
        The number of joblib workers for long computations.
    random_state : int, RandomState or Generator, default=None
        Seeds the split and the null draws.
    verbose : int, default=0
        If positive, long computations print their progress.

    Attributes
    ----------
    estimator_ : object
        The trained model.
    classes_ : ndarray of shape (K,)
        The labels, in the order of all columns.
    calibration_counts_ : ndarray of shape (K,)
        The number of calibration rows of each class.
    n_features_in_ : int
        The model's number of features, if it states one.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The model's feature names, if it has them.

    See Also
    --------
    audit_bounds : Bounds from a labelled sample, which need no calibration rows.
    count_bounds : The same bounds from precomputed probabilities.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp import BoundsEstimator
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([800, 800], snr=4, random_state=0)
    >>> survey, truth = make_gaussian_classes([900, 100], snr=4, random_state=1)
    >>> counter = BoundsEstimator(random_state=0).fit(X, y)
    >>> lower, upper = counter.predict_bounds(survey)[1]
    >>> 50 < lower <= upper < 150
    True
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        method: str = "auto",
        of: Of = None,
        side: str = "both",
        alpha: float = 0.1,
        combiner: str | Combiner | BatchScore = "auto",
        calibration: str = "class",
        conformity_score: ConformityScore = "lac",
        calibration_size: float = 0.5,
        n_permutations: int = 999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.combiner = combiner
        self.calibration = calibration
        self.conformity_score = conformity_score
        self.calibration_size = calibration_size
        self.n_permutations = n_permutations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.method = method
        self.of = of
        self.side = side

    def predict_bounds(
        self,
        X: Any,
        *,
        alpha: float | None = None,
        known: ItemLabelsLike | None = None,
        audit: ItemLabelsLike | None = None,
        check_input: bool = True,
    ) -> CountBounds:
        """Bound the class counts of one batch.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items. Each must belong to one of the classes.
        alpha : float, default=None
            Overrides the estimator's, with no refit.
        known : dict, pandas.Series or column of length m, default=None
            The labels of inspected items, which stay in `X`. The keys of a dict are
            positions, from 0. A Series is aligned with the index of `X`. A blank means "not
            inspected". A label may differ from its class in letter case, in surrounding
            white space and in type. All results for one batch hold together, however the
            inspected items were chosen.
        audit : dict, pandas.Series or column of length m, default=None
            The true labels of a uniform random sample of the items, in the same forms as
            `known`. The bounds then depend only on that sample and hold under any drift, so
            `method` and the calibration rows are not used. Fix the size of the sample
            beforehand. A sampled item that is listed with a blank gets its least favourable
            class. The model must not have seen these labels. This cannot be combined with
            `known`.

            .. versionadded:: 0.3.0
        check_input : bool, default=True
            Whether to refuse an audit that does not look like a labelled random sample.

            .. versionadded:: 0.6.0

        Returns
        -------
        CountBounds
            The bounds.

        Warns
        -----
        DriftWarning
            If the items do not look like the calibration rows, and there is no audit.

        See Also
        --------
        skbatchcp.audit_size : How many labels an audit needs.
        """
        named = self._named_targets(alpha)
        if audit is None:
            procedure, batch = self._prepare(self._proba(X), alpha)
            labels = None if known is None else parse_item_labels(known, "known", X)
            return predict_counts(procedure, named, self.method, batch, known=labels)[0]
        if known is not None:
            raise known_refused(AUDIT)
        labels = parse_item_labels(audit, "audit", X)
        predictions = Predictions.of(len(self.classes_), self._proba(X))
        return audited_bounds(named, predictions, labels, check_input)[None]

    def predict_batches(
        self,
        X: Any,
        batch_ids: ArrayLike,
        *,
        alpha: float | None = None,
        audit: ItemLabelsLike | None = None,
        check_input: bool = True,
    ) -> BoundsByBatch:
        """Bound the class counts of many batches, from one call of the model.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items of all batches.
        batch_ids : array-like of shape (n,)
            The batch of each row, such as its day. Batches may differ in size.
        alpha : float, default=None
            Overrides the estimator's, with no refit.
        audit : dict, pandas.Series or column of length n, default=None
            As for :meth:`predict_bounds`, with positions in the whole of `X`. Where `X` has
            no index, a Series is lined up with that of `batch_ids`. A batch that
            has audited items gets audit bounds, so they must be a uniform random sample of
            it. The other batches get the estimator's `method`.

            .. versionadded:: 0.3.0
        check_input : bool, default=True
            Whether to refuse an audit that does not look like a labelled random sample.

            .. versionadded:: 0.6.0

        Returns
        -------
        BoundsByBatch
            A dict from id to :class:`CountBounds`, in order of first appearance. Each batch
            has its own guarantee.

        Warns
        -----
        DriftWarning
            Once, if some batch without an audit does not look like the calibration rows.
        """
        named, groups = self._named_targets(alpha), self._groups_of_batches(X, batch_ids)
        labels = None if audit is None else parse_item_labels(audit, "audit", X, batch_ids)
        proba, found = self._proba(X), {}
        if labels is not None:
            predictions = Predictions.of(len(self.classes_), proba)
            workers = check_workers(self.n_jobs, self.verbose)
            found = audited_bounds(named, predictions, labels, check_input, groups, workers)
        if rest := {key: rows for key, rows in groups.items() if key not in found}:
            if found:  # The audited batches may lack probabilities, so they are left out.
                kept = np.sort(np.concatenate(list(rest.values())))
                proba = proba[kept]
                rest = {key: kept.searchsorted(rows) for key, rows in rest.items()}
            procedure, scored = self._prepare(proba, alpha)
            bounds = predict_counts(procedure, named, self.method, scored, rest)
            found.update(zip(rest, bounds, strict=True))
        return BoundsByBatch((key, found[key]) for key in groups)

    def _named_targets(self, alpha: Any) -> NamedTargets:
        level = check_alpha(self.alpha if alpha is None else alpha)
        self._check_fitted()
        return NamedTargets.of(self.of, self.side, self.classes_, level)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        combiner = check_options(self.alpha, self.combiner, 1, None, 0)["combiner"]
        check_method(self.method, statistic_of(combiner), self.calibration)
        refuse_iterators(self.of, "of")
        check_of(self.of, self.side)

    def _check_classes(self, classes: Array) -> None:
        check_size(
            self.method, self.calibration, targets_of(self.of, self.side, classes)[0]
        )

    def _prepare(self, *arguments: Any, **options: Any) -> tuple[Procedure, ScoredRows]:
        procedure, rows = super()._prepare(*arguments, **options)
        if self.combiner == getattr(self, "_combiner_of_auto", None):
            procedure = replace(procedure, is_automatic=True)
        return procedure, rows
