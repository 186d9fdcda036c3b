"""The wording of guarantees: what a result assumes, and what puts it in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._calibration.pvalues import Calibration
from .._utils.arrays import Array
from .._utils.errors import DriftWarning, warn
from .._utils.storage import Stored, stored
from .._utils.words import counted, label_text, percent
from .._vector_tests.procedure import Caveat, Procedure

DOUBT_LEVEL = 0.01
WARNING_LEVEL = 0.001
_N_NAMED = 4
CAUTION = "The check is a rough one, and passing it proves nothing."


@dataclass(frozen=True)
class GuaranteeWording:
    """The wording for one kind of guarantee."""

    #: The noun for the labelled data, and the name of the calibration in a report.
    labelled: str
    method: str
    assumption: str
    despite: str = ""
    #: The advice about drift, in full and in the short form for plots.
    drift_hint: str = (
        "For counts that hold under any drift, let an AuditPlan draw a random sample to "
        "label. Or calibrate again on fresh labelled rows, as conformalize does."
    )
    short_drift_hint: str = "use an AuditPlan, or conformalize on fresh rows"
    #: Whether the guarantee is on an expected rate, which holds even for false constraints.
    is_on_average: bool = False


GUARANTEES = {
    "class": GuaranteeWording(
        "calibration row",
        "class-calibrated",
        "each class looks as it did in calibration",
        ", even if class frequencies have shifted",
    ),
    "pooled": GuaranteeWording(
        "calibration row",
        "class-calibrated with pools",
        "each class looks as it did in calibration, and the items of pooled classes occur "
        "independently, in the same mix as in calibration",
    ),
    "full": GuaranteeWording(
        "calibration row",
        "full-calibrated",
        "the items are drawn like the calibration rows",
    ),
    "audit": GuaranteeWording(
        "audited item",
        "",
        "the audit is a random sample of the batch",
        ", whatever has drifted",
    ),
    "plan": GuaranteeWording(
        "audited item",
        "",
        "the labels are right, and no other plan was made after seeing any",
        ", whatever has drifted or was left blank",
    ),
    "codes": GuaranteeWording(
        "calibration code",
        "conformal selection",
        "the bag's codes are drawn like the calibration codes",
        drift_hint="Call conformalize on fresh labelled codes.",
        short_drift_hint="call conformalize on fresh labelled codes",
        is_on_average=True,
    ),
}


@stored
@dataclass(frozen=True)
class Provenance(Stored):
    """How a result was made, in plain values."""

    #: A key of `GUARANTEES`.
    rests_on: str
    n_labelled: int
    test: str = ""
    is_proven: bool = True
    caveat: Caveat = None
    constraints: tuple[str, ...] = ()
    #: How many codes of each list fit.
    fit: tuple[str, ...] = ()
    #: The evidence against the assumption, which results from before 0.6.0 can have.
    #: The first sentence of each can be shown alone.
    doubts: tuple[str, ...] = ()
    #: The sentences that say which classes are pooled, if any are.
    pooling: str = ""
    #: How the method was chosen, where that needs saying.
    choice: str = ""

    @classmethod
    def of(
        cls,
        procedure: Procedure,
        classes: Array,
        uses_combiner: bool = True,
        constraints: Sequence[object] = (),
        fit: Sequence[str] = (),
    ) -> "Provenance":
        """Describe a result that comes from a calibration with these (K,) classes."""
        return cls(
            procedure.calibration.kind,
            len(procedure.calibration.labels),
            _test_name(procedure) if uses_combiner else "",
            procedure.is_proven or not uses_combiner,
            procedure.caveat,
            constraint_names(constraints),
            tuple(fit),
            pooling=pooling_text(procedure.calibration, classes),
        )

    @property
    def wording(self) -> GuaranteeWording:
        return GUARANTEES[self.rests_on]

    def standing(self, drift_pvalue: float = math.nan) -> str:
        """Return the status of the guarantee, which reports, plots and tables all show."""
        if self.caveat == "leak" or not self.is_proven:
            return "no guarantee"
        if self.doubts or is_in_doubt(drift_pvalue):
            return "in doubt"
        return "approximate" if self.caveat else "guaranteed"

    def attrs(self, drift_pvalue: float = math.nan) -> dict[str, str]:
        """Return what the ``attrs`` of a table say of its guarantee."""
        attrs = {"guarantee": self.standing(drift_pvalue)}
        if self.pooling:
            attrs["assumption"] = (
                f"{self.wording.assumption.capitalize()}. {self._pooling_note}"
            )
        return attrs

    def claim(self, subject: str, alpha: float) -> str:
        """Return what a plot says of its guarantee, in at most two lines."""
        if self.standing() == "no guarantee":
            return self.standing()
        claim = "approximate" if self.caveat else f"{subject} {self._chance(alpha)}"
        proviso = " and the constraints are true" if self._needs_constraints else ""
        return f"{claim},\nif {self.wording.assumption}{proviso}"

    def doubt_in_plot(self, drift_pvalue: float) -> str:
        """Return the line above a plot's title, or nothing if there is no doubt."""
        if self.standing(drift_pvalue) != "in doubt":
            return ""
        if is_in_doubt(drift_pvalue):
            figure = f"drift {pvalue_text(drift_pvalue)}"
            return f"Guarantee in doubt ({figure}): {self.wording.short_drift_hint}"
        return f"Guarantee in doubt. {self.doubts[0].split('. ')[0]}."

    def alert(self, drift_pvalue: float, subject: str = "these items") -> str:
        """Return what a report says before all else, or nothing if there is no doubt."""
        if self.standing(drift_pvalue) != "in doubt":
            return ""
        if is_in_doubt(drift_pvalue):
            return drift_alert(self.wording, subject, f"drift {pvalue_text(drift_pvalue)}")
        return " ".join(["The guarantee is in doubt.", *self.doubts])

    def facts(
        self, sizes: str, alpha: float, claim: str, method: str = ""
    ) -> dict[str, str]:
        """Return the named lines of a report on the data, method and guarantee."""
        parts = (method, self.test, self.wording.method, f"alpha = {alpha:g}")
        return {
            "data": f"{sizes}, {counted(self.n_labelled, self.wording.labelled)}",
            "method": ", ".join(filter(None, parts)),
            **({"given": ", ".join(self.constraints)} if self.constraints else {}),
            **({"list": "; ".join(self.fit)} if self.fit else {}),
            "guarantee": self._guarantee(alpha, claim),
            **({"note": self.choice} if self.choice else {}),
        }

    def rejection_note(self, alpha: float, drift_pvalue: float) -> str:
        """Return the causes of an empty result."""
        is_audit = self.rests_on not in ("class", "pooled", "full")
        chance = "That happens by chance"
        if self.is_proven and not self.caveat:
            cases = "random samples" if is_audit else "batches without drift"
            chance += f", to at most {percent(alpha)} of {cases}"
        if is_audit:
            cause = f"it is not true that {self.wording.assumption}"
            return f"No counts fit the audit. {chance}, or because {cause}."
        check = "was not checked" if math.isnan(drift_pvalue) else pvalue_text(drift_pvalue)
        cause = f"this batch is not like the calibration data (drift {check})"
        causes = f"{chance}, or because {cause}."
        if self.constraints:
            return (
                "Every label vector that meets the constraints is rejected. "
                f"{causes} A constraint may be false, too."
            )
        return f"Every label vector is rejected. {causes}"

    @property
    def _needs_constraints(self) -> bool:
        return bool(self.constraints) and not self.wording.is_on_average

    @property
    def _pooling_note(self) -> str:
        if not self.constraints:
            return self.pooling
        return (
            f"{self.pooling} A constraint that ties pooled labels together, as a list of "
            "codes can, means that they are not independent."
        )

    def _chance(self, alpha: float) -> str:
        if self.wording.is_on_average:
            return "on average"
        return f"with probability at least {percent(alpha, complement=True)}"

    def _guarantee(self, alpha: float, claim: str) -> str:
        """Return the sentences that state the guarantee and its assumptions."""
        if self.caveat == "leak":
            return (
                "None: a search or outer steps were fitted on the calibration rows, so "
                "there is no guarantee until conformalize is called on fresh rows."
            )
        if not self.is_proven:
            return "None: no theorem covers this combiner with threshold='alpha'."
        condition = f"if {self.wording.assumption}{self.wording.despite}"
        if self._needs_constraints:
            condition += ". This needs the constraints to be true"
        if self.rests_on in ("class", "pooled", "full") and not self.caveat:
            condition += ". No fitting or tuning may have used the calibration rows"
        if self.pooling:
            condition += f". {self._pooling_note.removesuffix('.')}"
        if self.caveat:
            cause = "cv" if self.caveat == "cv" else "options that were tuned on these rows"
            return (
                f"Only approximate, as no theorem covers {cause}. The aim is that in about "
                f"{percent(alpha, complement=True)} of batches {claim}, {condition}."
            )
        return f"{self._chance(alpha).capitalize()}, {claim}, {condition}."


def pooling_text(calibration: Calibration, classes: Array) -> str:
    """Say how many classes are pooled and name a few, or return "" if none is."""
    if calibration.kind != "pooled":
        return ""
    pools = calibration.shared_pools
    columns = np.sort(np.concatenate(pools))
    shared = "one pool" if len(pools) == 1 else counted(len(pools), "pool")
    text = f"{len(columns):,} classes are pooled, in {shared}: {_named(classes[columns])}."
    if len(calibration.pool_sizes) > 1:
        text += " The total frequency of a pool, and those of other classes, may shift."
    if len(unseen := columns[calibration.counts[columns] == 0]):
        text += (
            " These pooled classes have no calibration rows, and have no guarantee unless "
            f"they could have been sampled for calibration: {_named(classes[unseen])}."
        )
    return text


def _named(labels: Array) -> str:
    names = ", ".join(label_text(repr(label)) for label in labels[:_N_NAMED].tolist())
    n_more = len(labels) - _N_NAMED
    return f"{names}, and {n_more:,} more" if n_more > 0 else names


def is_in_doubt(pvalue: float) -> bool:
    return pvalue < DOUBT_LEVEL


def drift_alert(
    wording: GuaranteeWording, subject: str, evidence: str, scope: str = ""
) -> str:
    """Return the one wording of drift, for warnings and reports."""
    return (
        f"The guarantee is in doubt{scope}: {subject} do not look like the "
        f"{wording.labelled}s ({evidence}). {wording.drift_hint}"
    )


def warn_about_drift(
    pvalues: Sequence[float], rests_on: str = "class", subject: str = "the items"
) -> None:
    """Warn at most once for a call, with a Bonferroni correction for its many batches."""
    if any(pvalue * len(pvalues) < WARNING_LEVEL for pvalue in pvalues):
        # The text has no figures, so that Python's filters can recognise a repeat.
        warn(drift_alert(GUARANTEES[rests_on], subject, "see drift_pvalue"), DriftWarning)


def pvalue_text(pvalue: float) -> str:
    if pvalue < 1e-6:
        return "p < 1e-06"
    # Use more digits if two would round the value to the other side of the level.
    digits = 2 if is_in_doubt(float(f"{pvalue:.2g}")) == is_in_doubt(pvalue) else 6
    return f"p = {pvalue:.{digits}g}"


def drift_fact(pvalue: float) -> str:
    if math.isnan(pvalue):
        return "not checked"
    if is_in_doubt(pvalue):
        return f"found, {pvalue_text(pvalue)}"
    return f"none found, {pvalue_text(pvalue)}. {CAUTION}"


def constraint_names(constraints: Sequence[object]) -> tuple[str, ...]:
    return tuple(label_text(constraint, 70) for constraint in constraints)


def _test_name(procedure: Procedure) -> str:
    name, parameters = procedure.statistic.name, procedure.statistic.parameters
    if parameters:
        name += f"({', '.join(f'{key}={value}' for key, value in parameters.items())})"
    if procedure.uses_permutations:
        name += f" with {counted(procedure.n_permutations, 'permutation')}"
    return name
