"""The estimator of batch sets, and its form in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._calibration.pvalues import ConformityScore
from .._error_bounds.result import ErrorBounds
from .._sets.batch_set import BatchSet
from .._sets.sets_by_batch import SetsByBatch, sets_by_batch, with_index
from .._utils.arguments import Pool, Seed
from .._utils.arrays import Array
from .._utils.storage import stored
from ..combiners import BatchScore, Combiner
from ..constraints._base import Constraint, check_constraints
from .base import ConformalEstimator
from .results import predict_errors, predict_sets, replace_index


@stored
class BatchConformalClassifier(ConformalEstimator):
    """A classifier that predicts the set of plausible label vectors of a batch.

    The set contains the true vector with probability at least ``1 - alpha``. If an outer
    Pipeline step or search learns from the rows of :meth:`fit`, the estimator waits for
    :meth:`conformalize` on new rows. Steps and searches inside `estimator` need no such
    call.

    Read more in the :doc:`user guide </guide/sets>`.

    Parameters
    ----------
    estimator : object or "precomputed", default=None
        Any object with ``fit`` and ``predict_proba``. None is a logistic regression.

        A model in a :class:`~sklearn.frozen.FrozenEstimator` is not trained again, and must
        not have seen the calibration rows. It is copied, so later changes to it have no
        effect.

        With "precomputed", `X` is the matrix of probabilities, and every row is used for
        calibration. Its columns are the sorted labels, unless it is a table whose columns
        name the classes.
    alpha : float, default=0.1
        Miscoverage level: the set contains the truth with probability at least ``1 -
        alpha``.
    combiner : str, Combiner or BatchScore, default="auto"
        How a label vector is tested: "lrt", "logloss", "bonferroni", "simes", "storey",
        "median", "fisher", "min", or an object from :mod:`skbatchcp.combiners`. Choose it
        before looking at the batch.

        "auto" is the likelihood ratio, "lrt", which usually gives the smallest sets. It is
        "simes" if `conformity_score` is not "lac", if `n_permutations` is too few for
        `alpha`, or if a batch has more than 2,000 items.

        .. versionchanged:: 0.6.0
           The default was "simes".
    calibration : {"class", "full"}, default="class"
        "class" is class-conditional (Mondrian) calibration. It is valid for every label
        vector, and so under label shift. "full" requires the items and the calibration rows
        to be exchangeable, which includes having the same class frequencies.
    pool : int, list or dict, default=None
        Lets rare classes share their calibration rows, so that they can be ruled out. A
        number pools the classes with fewer than about that many calibration rows. A list
        of classes is one pool, and a list or dict of such lists gives several. Do not
        choose a list from the counts of the calibration rows; pass a number for that.

        The items of pooled classes must then occur independently, in the same mix as in
        calibration. The other classes keep their guarantee under label shift. It needs
        ``calibration="class"``. The scorers form random batches, so a search over `pool`
        sees its gain but not its risk. See :ref:`rare-classes`.

        .. versionadded:: 0.5.0
    conformity_score : {"lac", "aps"} or callable, default="lac"
        How poorly a label suits an item. "lac" is one minus its probability. "aps" is the
        total probability of the labels that are at least as probable, without
        randomisation. A callable maps (n, K) probabilities to (n, K) scores, where larger
        means less conforming, and must treat each row separately. Batch scores such as
        "lrt" use the probabilities instead.
    calibration_size : float, default=0.5
        The fraction of the rows of :meth:`fit` that is held out for calibration. The split
        is stratified by class, except with ``calibration="full"`` or with `pool`. With 0,
        every row trains the model, and the estimator waits for :meth:`conformalize`.
    cv : int or splitter, default=None
        For small datasets. Every row is used for calibration through its out-of-fold
        probabilities, and the model is refitted on all rows. No theorem covers this, so the
        results are marked as approximate. An integer gives shuffled folds, which are
        stratified whenever the split would be.
    n_permutations : int, default=999
        The number of null draws, for the combiners that need them. At most 1,000,000.
    n_jobs : int, default=None
        The number of joblib workers for long computations. Results do not depend on it.
    random_state : int, RandomState or Generator, default=None
        Seeds the split, the null draws and the breaking of ties. It is read when the
        estimator is calibrated, so that a fitted object always gives the same answer.
    verbose : int, default=0
        If positive, long computations print their progress.

    Attributes
    ----------
    estimator_ : object
        The trained model.
    classes_ : ndarray of shape (K,)
        The labels, in the order of all columns.
    calibration_counts_ : ndarray of shape (K,)
        The number of calibration rows of each class that are used. A pool that is chosen
        by a number uses about half of its rows, as the others have chosen it.
    pools_ : list of ndarray
        The labels of each pool of two or more classes.

        .. versionadded:: 0.5.0
    n_features_in_ : int
        The model's number of features, if it states one.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The model's feature names, if it has them.

    See Also
    --------
    CodeReader : Reads codes, and controls the error rate among the accepted ones.
    BoundsEstimator : Bounds on the class counts of a batch.
    batch_set : The same set from precomputed probabilities.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([400, 400, 400], snr=3, random_state=0)
    >>> clf = BatchConformalClassifier(random_state=0).fit(X, y)
    >>> plausible = clf.predict_batch([[0, 0], [1.5, 0], [3, 3]])
    >>> sorted(plausible.vectors().tolist())
    [[0, 0, 2], [0, 1, 2]]
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        alpha: float = 0.1,
        combiner: str | Combiner | BatchScore = "auto",
        calibration: str = "class",
        pool: Pool = None,
        conformity_score: ConformityScore = "lac",
        calibration_size: float = 0.5,
        cv: Any = None,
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
        self.pool = pool
        self.cv = cv

    @property
    def pools_(self) -> list[Array]:
        """The labels of each pool of two or more classes."""
        self._check_calibrated()
        return [self.classes_[columns] for columns in self._calibration.shared_pools]

    def predict_batch(
        self,
        X: Any,
        *,
        alpha: float | None = None,
        combiner: str | Combiner | BatchScore | None = None,
    ) -> BatchSet:
        """Return the plausible label vectors of one batch.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items of the batch.
        alpha : float, default=None
            Overrides the estimator's, with no refit.
        combiner : str, Combiner or BatchScore, default=None
            Overrides the estimator's, with no refit. Choose it before seeing the batch.

        Returns
        -------
        BatchSet
            The lazy set.

        See Also
        --------
        predict_batches : The same for many batches, which share their work.
        """
        proba = self._proba(X)
        procedure, batch = self._prepare(proba, alpha, combiner, len(proba))
        return replace_index(predict_sets(procedure, self.classes_, batch)[0], X)

    def predict_batches(
        self,
        X: Any,
        batch_ids: ArrayLike,
        *,
        alpha: float | None = None,
        combiner: str | Combiner | BatchScore | None = None,
        where: Constraint | Sequence[Constraint] | None = None,
    ) -> SetsByBatch:
        """Return a set for each of many batches, from one call of the model.

        The sets are lazy, and share their null draws. The tables of the result compute all
        sets together. A loop over the sets is fast too, as small sets are computed in
        blocks.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items of all batches.
        batch_ids : array-like of shape (n,)
            The batch of each row. Batches may differ in size and be interleaved.
        alpha, combiner : optional
            As for :meth:`predict_batch`.
        where : constraint or list of constraints, default=None
            What :meth:`BatchSet.where` takes, for every set.

        Returns
        -------
        SetsByBatch
            A dict from id to :class:`BatchSet`, in order of first appearance, with tables
            by batch and by item. Each set has its own guarantee, and its items are in the
            order of their rows.

            .. versionchanged:: 0.5.0
               It is a subclass of dict.
        """
        self._check_calibrated()
        groups = self._groups_of_batches(X, batch_ids)
        constraints = check_constraints([] if where is None else [where])
        longest = max(map(len, groups.values()))
        procedure, rows = self._prepare(self._proba(X), alpha, combiner, longest)
        sets = predict_sets(procedure, self.classes_, rows, groups, constraints)
        return with_index(sets_by_batch(groups, sets), X, batch_ids)

    def predict_error_bounds(self, X: Any, *, alpha: float | None = None) -> ErrorBounds:
        """Bound the number of wrong predictions among the most confident items.

        The bounds hold for every cut-off together, so the cut-off may be chosen after
        seeing them. They follow `calibration` and `pool`, and use neither `combiner` nor
        `conformity_score`.

        Read more in the :doc:`user guide </guide/error_bounds>`.

        .. versionadded:: 0.6.0

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items of the batch, usually hundreds or more.
        alpha : float, default=None
            Overrides the estimator's, with no refit.

        Returns
        -------
        ErrorBounds
            The bounds, which can select the items to accept.

        Warns
        -----
        DriftWarning
            If the items do not look like the calibration rows.

        See Also
        --------
        predict_batch : The plausible label vectors of a few items.
        """
        procedure, batch = self._prepare(self._proba(X), alpha)
        return replace_index(predict_errors(procedure, self.classes_, batch), X)


def batchcp(
    x: Any, y: ArrayLike, newdata: Any, *, estimator: Any = None, **options: Any
) -> BatchSet:
    """Fit a classifier, calibrate it and return the plausible labels of a new batch.

    Parameters
    ----------
    x : array-like, table, sparse matrix or list
        Labelled rows, to be split between training and calibration.
    y : array-like of shape (n,)
        Their labels.
    newdata : array-like, table, sparse matrix or list
        The items of the batch.
    estimator : object, default=None
        The model. None is a logistic regression.
    **options : dict
        Any other parameters of :class:`BatchConformalClassifier`.

    Returns
    -------
    BatchSet
        The lazy set, which prints a report.

    See Also
    --------
    BatchConformalClassifier : Fits once, for any number of batches.

    Examples
    --------
    >>> from skbatchcp import batchcp
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> x, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> batchcp(x, y, [[0, 0], [4, 0]], alpha=0.05, random_state=0).vectors().tolist()
    [[0, 1]]
    """
    return BatchConformalClassifier(estimator, **options).fit(x, y).predict_batch(newdata)
