"""The estimator of class counts."""

from typing import Any

from .._bounds.methods import check_method
from .._pvalues.scores import ConformityScore
from .._results.count_bounds import CountBounds
from .._storage import stored
from ..combiners import BatchScore, Combiner
from ..combiners._base import combination_of
from .base import ConformalEstimator


@stored
class BoundsEstimator(ConformalEstimator):
    """A classifier that bounds how many items of a batch each class has.

    The bounds hold for all classes together with probability at least ``1 - alpha``. All
    parameters but `method` mean what they do in :class:`BatchConformalClassifier`.

    Parameters
    ----------
    estimator : object or "precomputed", default=None
        The model, with every fitted step inside it. None is a logistic regression.
    method : {"shortcut", "exact", "rank"}, default="shortcut"
        "shortcut" is the paper's, for monotone combiners. "exact" visits the whole set,
        so it suits small batches. "rank" is the narrowest on large batches; it needs
        ``calibration="class"`` and uses no combiner. Choose before seeing the batch.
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

    See Also
    --------
    count_bounds : The same bounds from ready probabilities.

    Examples
    --------
    >>> from skbatchcp import BoundsEstimator
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([800, 800], snr=4, random_state=0)
    >>> survey, truth = make_gaussian_classes([900, 100], snr=4, random_state=1)
    >>> counter = BoundsEstimator(method="rank", random_state=0).fit(X, y)
    >>> lower, upper = counter.predict_bounds(survey)[1]
    >>> 50 < lower <= upper < 150
    True
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        method: str = "shortcut",
        alpha: float = 0.1,
        combiner: str | Combiner | BatchScore = "simes",
        calibration: str = "class",
        conformity_score: ConformityScore = "lac",
        calibration_size: float = 0.5,
        n_permutations: int = 999,
        n_jobs: int | None = None,
        random_state: Any = None,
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

    def predict_bounds(self, X: Any, *, alpha: float | None = None) -> CountBounds:
        """Bound the class counts of one batch.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items. Each must belong to one of the classes.
        alpha : float, default=None
            Overrides the estimator's, with no refit.

        Returns
        -------
        CountBounds
            The bounds.
        """
        return self._predictor(alpha).bounds([self._scored(X)], self.method)[0]

    def _check_parameters(self) -> bool:
        by_class = super()._check_parameters()
        check_method(self.method, combination_of(self._options().combiner), by_class)
        return by_class
