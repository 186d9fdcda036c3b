"""The estimator that reads codes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.dummy import DummyClassifier

from .._codes.bags import Bag, Truths, parse_bag, parse_truths
from .._codes.calibration import Codebook, CodeCalibration
from .._codes.candidates import Form, TextCalibration
from .._codes.ctc import Frames
from .._codes.readings import Readings
from .._codes.texts import Texts
from .._inputs.labels import check_classes, check_labels, refuse_iterators, spelling
from .._inputs.rows import check_same_order, column_names, take_rows
from .._utils.arguments import Seed, check_alpha, check_choice, draw_seed
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.storage import stored
from .._utils.workers import Workers, check_workers
from ..constraints._base import Constraint, check_constraints
from .copies import Fingerprints
from .model import TrainedModel, is_precomputed, is_ready
from .split import held_out_codes
from .training import Trainer
from .wrapper import ModelWrapper, fingerprints_of_all, warn_about_unused

#: For each form of an engine's output, what makes it from `classes`.
FORMS: dict[str, Callable[[Any], Form]] = {"text": Texts.of, "ctc": Frames.of}

_OTHER_FORMS = (
    "If X has texts with their scores, use CodeReader('text'). If it has the frames of a "
    "CTC model, use CodeReader('ctc', classes=...)."
)


@stored
class CodeReader(ModelWrapper):
    """Read codes, and control the error rate among the accepted readings.

    The reader accepts as many readings as it can while keeping the expected error rate
    among them (the false discovery rate) at most `alpha`. The rate is controlled for each
    call of :meth:`read`, whose codes are called a *bag*.

    The guarantee requires the codes of a bag and the calibration codes to be exchangeable:
    alike in their handwriting, their lengths, and in which codes are common. It does not
    require the model or the constraints to be correct.

    Read more in the :doc:`user guide </guide/reading_codes>`.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    estimator : object, "precomputed", "text" or "ctc", default=None
        What reads the codes. With "text", `X` has an engine's texts and their scores. With
        "ctc", it has the frames of a CTC model. An object is a classifier of single
        characters, with every fitted step inside it, and may be a ``FrozenEstimator``.
        With "precomputed", `X` holds such a classifier's probabilities. None is a logistic
        regression.

        .. versionadded:: 0.4.0
           "text" and "ctc".
    alpha : float, default=0.01
        The false discovery rate: the expected fraction of errors that is allowed among the
        accepted codes. Use at least ``5 / alpha`` calibration codes.
    where : constraint or list of constraints, default=None
        What a valid code is: see :mod:`skbatchcp.constraints`. A list, and its weights,
        must not be made from the calibration codes. A change takes effect at the next
        :meth:`fit` or :meth:`conformalize`.
    classes : array-like or str, default=None
        The classes of the columns of precomputed probabilities, in their order, such as
        "0123456789". None uses a table's column names, or else the sorted labels.

        For "ctc" it is required, and gives the text of each column. Use "" for the blank
        and for characters to ignore, the same text for characters to merge, and None for
        characters that cannot occur.
    calibration_size : float, default=0.5
        The fraction of the codes of :meth:`fit` that is held out for calibration. With 0,
        the reader waits for :meth:`conformalize`.
    n_jobs : int, default=None
        The number of joblib workers for large bags. Results do not depend on it.
    random_state : int, RandomState or Generator, default=None
        Seeds the split.
    verbose : int, default=0
        If positive, long computations print their progress.

    Attributes
    ----------
    estimator_ : object
        The trained model, or "text" or "ctc".
    classes_ : ndarray of shape (K,)
        The labels of the characters. It is empty for "text", which takes any.
    n_calibration_codes_ : int
        The number of calibration codes.
    n_features_in_ : int
        The model's number of features, if it states one.
    feature_names_in_ : ndarray of shape (`n_features_in_`,)
        The model's feature names, if it has them.

    See Also
    --------
    skbatchcp.datasets.assemble_codes : Calibration codes from labelled characters.
    BatchSet.only : Needs no labelled codes and survives label shift, but accepts fewer.

    References
    ----------
    Y. Jin and E. J. Candes, "Selection by prediction with conformal p-values", Journal of
    Machine Learning Research 24, 2023.

    Examples
    --------
    >>> from skbatchcp import CodeReader
    >>> from skbatchcp.constraints import Matches
    >>> checked = [("12.50", 0.99)] * 60 + [("7.60", 0.6)] * 40
    >>> reader = CodeReader("text", alpha=0.1, where=Matches(r"[0-9]+[.][0-9]{2}"))
    >>> reader = reader.fit(checked, ["12.50"] * 60 + ["7.80"] * 40)
    >>> bag = reader.read([("3.20", 0.98), ("3,20", 0.99), ("9.00", 0.5)])
    >>> bag.to_frame()[["code", "is_accepted"]]
        code  is_accepted
    id
    0   3.20         True
    1   None        False
    2   9.00        False
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "batch_ids": True,
        "check_input": True,
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        alpha: float = 0.01,
        where: Constraint | Sequence[Constraint] | None = None,
        classes: ArrayLike | None = None,
        calibration_size: float = 0.5,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.where = where
        self.classes = classes
        self.calibration_size = calibration_size
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        batch_ids: ArrayLike | None = None,
        *,
        check_input: bool = True,
        **fit_params: Any,
    ) -> CodeReader:
        """Split the codes once, train on one part and calibrate on the other.

        Only a classifier that is not frozen is trained. With any other `estimator`, every
        code is used for calibration.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            A row for each character. With "precomputed" it may instead be an array of
            shape (codes, positions, K), or a list with a matrix for each code.

            With "text", a (text, score) pair for each code, or a table of those two
            columns. A higher score means more confident, on any scale. Each code may
            instead have a list of up to 1,000 pairs, or a dict from text to score. Those
            scores are probabilities or their logarithms, and the calibration codes decide
            which.

            With "ctc", an array of shape (codes, frames, K) or a list of matrices, with
            probabilities, their logs or logits, and at most 5,000 frames a code.

            Rows of NaN at the end of a code's matrix are padding.

            A code whose entry is None, empty or NaN has no reading, and must stay in `X`.
        y : array-like
            A label for each row. If `X` has an entry for each code, a string or a sequence
            of labels for each code. Keep the codes that the model got wrong. A code of
            another length, or with a label that is not a class, counts as misread.
        batch_ids : array-like, default=None
            The code of each row; a code's rows are in the order of its characters. None
            makes each row, or each entry, a code of its own.
        check_input : bool, default=True
            Whether to refuse rows that look copied, as after oversampling or a join.

            .. versionadded:: 0.6.0
        **fit_params : dict
            For the wrapped model's ``fit``, as in :meth:`BatchConformalClassifier.fit`.

        Returns
        -------
        self : object
            The fitted reader.
        """
        is_trainable = not (is_ready(self.estimator) or self._form_name)
        nesting, share, waits_because = self._plan_fit(X, y, is_trainable)
        seen: tuple[Fingerprints, ...] = ()
        if not is_trainable:
            warn_about_unused(fit_params)
            self._recalibrate(X, y, batch_ids, earlier=None)
            self._waits_because = waits_because
        elif waits_because:
            trainer = self._trainer(
                self._labelled(X, y, batch_ids)[0].X, check_labels(y), fit_params, None
            )
            self._wait(trainer.train(np.arange(len(trainer.y))), waits_because)
            self.n_calibration_codes_ = 0
        else:
            bag, labels = self._labelled(X, y, batch_ids)[0], check_labels(y)
            fingerprints = Fingerprints.of(bag.X)
            if check_input:
                fingerprints.refuse_copies(bag.X, labels, bag.code_of_row)
            is_held_out = held_out_codes(len(bag.ids), share, draw_seed(self.random_state))
            calibrates = is_held_out[bag.code_of_row]
            trainer = self._trainer(bag.X, labels, fit_params, nesting.scaler)
            trained = _train(trainer, np.flatnonzero(~calibrates))
            in_order = np.arange(len(labels))[bag.order]
            rows = in_order[calibrates[in_order]]
            proba, lengths = trained.proba(take_rows(bag.X, rows)), bag.lengths[is_held_out]
            self._calibrate(trained, proba, lengths, Truths(labels[rows], lengths))
            seen = (replace(fingerprints, hashes=fingerprints.hashes[~calibrates]),)
        self._fingerprints = fingerprints_of_all(X, nesting) if waits_because else seen
        return self

    def conformalize(
        self,
        X: Any,
        y: ArrayLike,
        batch_ids: ArrayLike | None = None,
        *,
        check_input: bool = True,
    ) -> CodeReader:
        """Replace the calibration, and keep the trained model.

        A call of ``fit`` is needed first only for a classifier that is not frozen.

        Parameters
        ----------
        X, y, batch_ids : array-like
            As for :meth:`fit`: codes that no fitted step and no tuning has seen.
        check_input : bool, default=True
            Whether to refuse rows that were passed to ``fit``. A pickle keeps no trace of
            those, so an estimator that was loaded cannot check this.

            .. versionadded:: 0.6.0

        Returns
        -------
        self : object
            The calibrated reader.
        """
        check_same_order(X, y, "y")
        if check_input:
            self._refuse_seen(X)
        return self._recalibrate(X, y, batch_ids, getattr(self, "_trained", None))

    def read(
        self,
        X: Any,
        batch_ids: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        check_input: bool = True,
    ) -> Readings:
        """Read a bag of codes, and accept each reading or defer it to a person.

        Choose the bag and alpha before looking at the result. Do not pass the deferred
        codes to this method again, as they no longer resemble the calibration codes.

        Parameters
        ----------
        X, batch_ids : array-like
            As for :meth:`fit`. Without `batch_ids`, the ids are a pandas table's index if
            that is unique, and else positions.
        alpha : float, default=None
            Overrides the reader's, with no refit.
        check_input : bool, default=True
            Whether to refuse a bag whose columns, scale, precision or number of candidates
            differ from those of the calibration codes.

            .. versionadded:: 0.6.0

        Returns
        -------
        Readings
            A code with no valid reading, as of the wrong length, is deferred.

        Warns
        -----
        DriftWarning
            If the codes do not look like the calibration codes.
        """
        level = check_alpha(self.alpha if alpha is None else alpha)
        workers = check_workers(self.n_jobs, self.verbose)
        self._check_calibrated()
        calibration = self._calibration
        if isinstance(calibration, TextCalibration):
            return calibration.read(X, batch_ids, level, workers, check_input)
        is_raw = is_precomputed(self.estimator)
        bag, proba = parse_bag(X, batch_ids, is_raw), np.zeros((0, len(self.classes_)))
        if bag.lengths.any():
            proba = self._proba(bag.X)[bag.order]
        return calibration.read(
            bag.ids, proba, bag.lengths, level, workers, is_raw, check_input
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, str):
            inputs, is_text = tags.input_tags, self.estimator == "text"
            inputs.allow_nan = True  # A code whose entry is NaN has no reading.
            inputs.string = inputs.dict = inputs.one_d_array = is_text
            inputs.three_d_array = not is_text
            inputs.two_d_array = self.estimator != "ctc"
        return tags

    @property
    def _form_name(self) -> str | None:
        if not isinstance(self.estimator, str) or is_precomputed(self.estimator):
            return None
        return check_choice(
            "estimator", self.estimator, tuple(FORMS), ", 'precomputed' or a model"
        )

    def _recalibrate(
        self, X: Any, y: Any, batch_ids: Any, earlier: TrainedModel | None
    ) -> CodeReader:
        """Calibrate on every code, with no training."""
        if name := self._form_name:
            refuse_iterators(self.classes, "classes")
            form, workers = FORMS[name](self.classes), self._checked_workers()
            texts = TextCalibration.of(form, self._constraints(), X, y, batch_ids, workers)
            return self._keep(texts, name, np.array(getattr(form, "classes", ()), object))
        try:
            bag, truths, classes = self._labelled(X, y, batch_ids)
            known = [] if earlier is None else earlier.classes.tolist()
            labels = _naming_columns(truths.labels, column_names(bag.X) or known)
            trained, proba = self._without_training(bag.X, labels, earlier, classes)
        except ValueError as error:
            if is_precomputed(self.estimator) and len(error.args) == 1:
                error.args = (f"{error.args[0]} {_OTHER_FORMS}",)
            raise
        return self._calibrate(trained, proba[bag.order], bag.lengths, truths)

    def _checked_workers(self) -> Workers:
        """Validate `alpha`, `n_jobs` and `verbose`, and return the workers."""
        check_alpha(self.alpha)
        return check_workers(self.n_jobs, self.verbose)

    def _labelled(self, X: Any, y: Any, batch_ids: Any) -> tuple[Bag, Truths, Array | None]:
        """Check all parameters before any training, and read the codes."""
        self._checked_workers()
        self._constraints()
        classes = self._named_classes()
        bag = parse_bag(X, batch_ids, is_precomputed(self.estimator))
        truths = parse_truths(y, bag, classes)
        if isinstance(self.classes, str):  # The label 7 is then the class "7".
            truths.labels = np.array([spelling(label) for label in truths.labels.tolist()])
        return bag, truths, classes

    def _constraints(self) -> tuple[Constraint, ...]:
        refuse_iterators(self.where, "where")
        return check_constraints([] if self.where is None else [self.where])

    def _named_classes(self) -> Array | None:
        """Return the validated parameter `classes` in shape (K,), or None."""
        if self.classes is None:
            return None
        if not is_precomputed(self.estimator):
            raise ValueError(
                "classes names the columns of precomputed probabilities, and a model names "
                "its own. Leave classes=None, or use estimator='precomputed'."
            )
        refuse_iterators(self.classes, "classes")
        is_string = isinstance(self.classes, str)
        return check_classes(list(str(self.classes)) if is_string else self.classes)

    def _calibrate(
        self, trained: TrainedModel, proba: Array, lengths: Array, truths: Truths
    ) -> CodeReader:
        """Calibrate on the (n, K) probabilities of consecutive codes.

        Their lengths have shape (n_codes,).
        """
        is_trained = np.isin(trained.classes, trained.model_classes)
        codebook = Codebook(
            trained.classes,
            self._constraints(),
            None if is_trained.all() else is_trained,
        )
        workers = self._checked_workers()
        calibration = CodeCalibration.of(codebook, proba, lengths, truths, workers)
        self._keep(calibration, trained.model, trained.classes)._trained = trained
        return self

    def _keep(
        self, calibration: CodeCalibration | TextCalibration, model: Any, classes: Array
    ) -> CodeReader:
        """Set the fitted attributes.

        This comes last, so that an error leaves them unchanged.
        """
        calibration.warn_if_few(check_alpha(self.alpha))
        self.__dict__.pop("_trained", None)
        self.estimator_, self.classes_ = model, classes
        self.n_calibration_codes_ = len(calibration.confidences)
        self._calibration, self._waits_because = calibration, ""
        return self


def _naming_columns(labels: Array, names: list[Any] | None) -> Array:
    """Return the distinct labels, without any that the known column `names` rule out."""
    distinct = np.array(list(dict.fromkeys(labels.tolist())), dtype=labels.dtype)
    is_named = np.isin(list(map(spelling, distinct)), list(map(spelling, names or ())))
    # Where every name is among the labels, no other label can be a column's.
    return distinct[is_named] if names and is_named.sum() == len(names) else distinct


def _train(trainer: Trainer, rows: Array) -> TrainedModel:
    """Train the model on the characters at these row numbers."""
    # Few models can be trained on one class, and a second split would depend on the labels.
    if len(np.unique(trainer.y[rows])) == 1 < len(np.unique(trainer.y)):
        warn(
            "The split left a single class to train on, so a model that always "
            "predicts it stands in for yours. The guarantee holds. Pass more codes."
        )
        trainer = replace(trainer, model=DummyClassifier(), params={})
    return trainer.train(rows)
