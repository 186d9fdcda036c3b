"""The estimator of class counts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibration.pvalues import ConformityScore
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
from ..combiners import BatchScore, Combiner
from ..combiners._base import combination_of
from .base import ConformalEstimator
from .predictor import predict_counts


@stored
class BoundsEstimator(ConformalEstimator):
    """A classifier that bounds how many items of a batch each class has.

    The bounds hold for all classes together with probability at least ``1 - alpha``. All
    parameters but `method`, `of` and `side` mean what they do in
    :class:`BatchConformalClassifier`. Choose these three before seeing the batch.

    Parameters
    ----------
    estimator : object or "precomputed", default=None
        The model, with every fitted step inside it. None is a logistic regression.
    method : {"shortcut", "exact", "rank", "betting", "confusion", "auto"}, \
            default="shortcut"
        "auto" suits most uses: it picks a method from the options and the sizes alone,
        and the result names it. "shortcut" is the paper's, for small batches and monotone
        combiners. "exact" visits the whole set. "rank" suits middling batches and rare
        classes, and "betting" large batches and totals, with up to 200 classes. These two
        need ``calibration="class"``. "confusion" counts right and wrong predictions: it is
        usually the narrowest for two classes, unless one is rare, and takes more classes
        with ``calibration="full"``. "auto" never picks it. The last three use no combiner.

        .. versionadded:: 0.3.0
           "confusion".
    of : list or dict, default=None
        What to bound. None is every class, and a list of labels is those classes. A dict
        from a name to a list of labels is those totals, which may overlap. Rank,
        betting, confusion and audit bounds spend alpha on these alone.
    side : {"both", "upper", "lower"}, default="both"
        Which bounds to spend alpha on. The other side is then the trivial bound.
    alpha : float, default=0.1
        The chance allowed that any bound fails.
    combiner : str, Combiner or BatchScore, default="simes"
        The test of a label vector.
    calibration : {"class", "full"}, default="class"
        "class" stays valid under label shift.
    conformity_score : {"lac", "aps"} or callable, default="lac"
        How strange a label is for an item.
    calibration_size : float, default=0.5
        The share of the rows of :meth:`fit` that is held out.
    n_permutations : int, default=999
        Null draws, where the combiner needs them.
    n_jobs : int, default=None
        joblib workers for long work.
    random_state : int, RandomState or Generator, default=None
        Seeds the split and the null draws.
    verbose : int, default=0
        If positive, long work shows its progress.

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
    count_bounds : The same bounds from ready probabilities.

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
    >>> counter = BoundsEstimator(method="auto", random_state=0).fit(X, y)
    >>> lower, upper = counter.predict_bounds(survey)[1]
    >>> 50 < lower <= upper < 150
    True
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        method: str = "shortcut",
        of: Of = None,
        side: str = "both",
        alpha: float = 0.1,
        combiner: str | Combiner | BatchScore = "simes",
        calibration: str = "class",
        conformity_score: ConformityScore = "lac",
        calibration_size: float = 0.5,
        n_permutations: int = 999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            estimator,
            alpha=alpha,
            combiner=combiner,
            calibration=calibration,
            conformity_score=conformity_score,
            calibration_size=calibration_size,
            n_permutations=n_permutations,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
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
    ) -> CountBounds:
        """Bound the class counts of one batch.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items. Each must belong to one of the classes.
        alpha : float, default=None
            Overrides the estimator's, with no refit.
        known : dict, pandas.Series or column of length m, default=None
            The labels of inspected items, which stay in `X`. A dict's keys are positions,
            from 0. A Series is lined up with the index of `X`. Blanks mean "not
            inspected". A label may differ from its class in letter case, in white space
            around it and in type. All answers for a batch hold together, however the items
            were chosen.
        audit : dict, pandas.Series or column of length m, default=None
            In the same forms, the true labels of a uniform random sample of the items. The
            bounds then rest on that sample alone, and hold under any drift: `method` and
            the calibration rows play no part. Fix the sample's size beforehand, and label
            all of it: giving up on hard items voids the guarantee. The model must not have
            seen these labels. It cannot be combined with `known`.

            .. versionadded:: 0.3.0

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
            procedure, batch = self._procedure(alpha), self._scored(X)
            labels = None if known is None else parse_item_labels(known, "known", X)
            return predict_counts(procedure, named, self.method, batch, known=labels)[0]
        if known is not None:
            raise known_refused(AUDIT)
        labels = parse_item_labels(audit, "audit", X)
        predictions = Predictions.of(len(self.classes_), self._proba(X))
        return audited_bounds(named, predictions, labels)[None]

    def predict_batches(
        self,
        X: Any,
        batch_ids: ArrayLike,
        *,
        alpha: float | None = None,
        audit: ItemLabelsLike | None = None,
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
        procedure, proba, found = self._procedure(alpha), self._proba(X), {}
        if labels is not None:
            predictions = Predictions.of(len(self.classes_), proba)
            found = audited_bounds(named, predictions, labels, groups, procedure.workers)
        if rest := {key: rows for key, rows in groups.items() if key not in found}:
            if found:  # The audited batches may lack probabilities, so they are left out.
                kept = np.sort(np.concatenate(list(rest.values())))
                proba = proba[kept]
                rest = {key: kept.searchsorted(rows) for key, rows in rest.items()}
            scored = self._with_scores(proba)
            bounds = predict_counts(procedure, named, self.method, scored, rest)
            found.update(zip(rest, bounds, strict=True))
        return BoundsByBatch((key, found[key]) for key in groups)

    def _named_targets(self, alpha: Any) -> NamedTargets:
        level = check_alpha(self.alpha if alpha is None else alpha)
        self._check_fitted()
        return NamedTargets.of(self.of, self.side, self.classes_, level)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_method(
            self.method, combination_of(self._options()["combiner"]), self.calibration
        )
        refuse_iterators(self.of, "of")
        check_of(self.of, self.side)

    def _check_classes(self, classes: Array) -> None:
        check_size(
            self.method, self.calibration, targets_of(self.of, self.side, classes)[0]
        )
