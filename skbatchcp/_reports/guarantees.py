"""The words of guarantees: what a result rests on, and what puts it in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._search.procedure import Caveat, Procedure
from .._utils.errors import DriftWarning, warn
from .._utils.storage import Stored, stored
from .._utils.words import counted, label_text, percent

DOUBT_LEVEL = 0.01
WARNING_LEVEL = 0.001
WAYS_OUT = (
    "For counts that hold under any drift, label a random sample for audit_bounds. Or "
    "calibrate again on fresh labelled rows, as conformalize does."
)
WAYS_OUT_IN_PLOTS = "audit, or conformalize on fresh labelled rows"
CAUTION = "The check is a rough one, and passing it proves nothing."


def is_in_doubt(pvalue: float) -> bool:
    return pvalue < DOUBT_LEVEL


def warn_about_bag(pvalue: float) -> None:
    if pvalue < WARNING_LEVEL:
        warn(
            "The guarantee is in doubt: the codes do not look like the calibration codes "
            "(see drift_pvalue). Call conformalize on fresh labelled codes.",
            DriftWarning,
        )


def warn_about_drift(pvalues: Sequence[float]) -> None:
    """Warn once for a call. Bonferroni's correction keeps many sound batches quiet."""
    if any(pvalue * len(pvalues) < WARNING_LEVEL for pvalue in pvalues):
        # The text has no figures, so that a loop of calls shows it once.
        warn(
            "The guarantee is in doubt: the items do not look like the calibration rows "
            f"(see drift_pvalue). {WAYS_OUT}",
            DriftWarning,
        )


def pvalue_text(pvalue: float) -> str:
    if pvalue < 1e-6:
        return "p < 1e-06"
    # More digits, where two would round the value across the level.
    digits = 2 if is_in_doubt(float(f"{pvalue:.2g}")) == is_in_doubt(pvalue) else 6
    return f"p = {pvalue:.{digits}g}"


def drift_fact(pvalue: float) -> str:
    if math.isnan(pvalue):
        return "not checked"
    if is_in_doubt(pvalue):
        return f"found, {pvalue_text(pvalue)}"
    return f"none found, {pvalue_text(pvalue)}. {CAUTION}"


def doubt_alert(pvalue: float, subject: str = "these items") -> str:
    return (
        f"The guarantee is in doubt: {subject} do not look like the calibration rows "
        f"(drift {pvalue_text(pvalue)}). {WAYS_OUT}"
    )


def doubt_in_plot(pvalue: float, ways_out: str = WAYS_OUT_IN_PLOTS) -> str:
    """Return the line above a plot's title, or nothing if no drift was found."""
    if not is_in_doubt(pvalue):
        return ""
    return f"Guarantee in doubt (drift {pvalue_text(pvalue)}): {ways_out}"


@stored
@dataclass(frozen=True)
class Provenance(Stored):
    """How a result was made, in plain values."""

    test: str
    by_class: bool
    n_rows: int
    is_proven: bool
    caveat: Caveat = None
    constraints: tuple[str, ...] = ()
    #: How many codes of each list fit the batch.
    fit: tuple[str, ...] = ()
    #: The size of the sample, if the result rests on an audit and not on a calibration.
    n_audited: int = 0
    #: What speaks against the assumption. Each one's first sentence can stand alone.
    doubts: tuple[str, ...] = ()

    @classmethod
    def of_audit(cls, n_audited: int, doubts: Sequence[str]) -> "Provenance":
        return cls("", True, 0, True, n_audited=n_audited, doubts=tuple(doubts))

    @classmethod
    def of(
        cls,
        procedure: Procedure,
        uses_combiner: bool = True,
        constraints: Sequence[object] = (),
        fit: Sequence[str] = (),
    ) -> "Provenance":
        calibration = procedure.calibration
        return cls(
            _test_name(procedure) if uses_combiner else "",
            calibration.by_class,
            len(calibration.labels),
            procedure.is_proven or not uses_combiner,
            procedure.caveat,
            tuple(label_text(constraint, 70) for constraint in constraints),
            tuple(fit),
        )

    @property
    def standing(self) -> str:
        """What a plot or a table says of its guarantee, in a word or two."""
        if self.caveat == "leak" or not self.is_proven:
            return "no guarantee"
        if self.doubts:
            return "in doubt"
        return "approximate" if self.caveat else "guaranteed"

    def marked(self, title: str) -> str:
        """Add the standing to a plot's title, unless the result is guaranteed."""
        return title if self.standing == "guaranteed" else f"{title}, {self.standing}"

    @property
    def assumption(self) -> str:
        """What the guarantee rests on."""
        if self.n_audited:
            return "the audit is a random sample of the batch"
        if self.by_class:
            return "each class looks as it did in calibration"
        return "the items are drawn like the calibration rows"

    def claim(self, subject: str, alpha: float) -> str:
        """What a plot says of its guarantee."""
        if self.standing == "no guarantee":
            return self.standing
        proviso = f"if {self.assumption}"
        if self.constraints:
            proviso += " and the constraints are true"
        if self.standing == "approximate":
            return f"{self.standing},\n{proviso}"
        return f"{subject} with probability at least {percent(1 - alpha)},\n{proviso}"

    def facts(
        self, n_items: int, n_classes: int, alpha: float, claim: str, method: str = ""
    ) -> dict[str, str]:
        labelled = counted(self.n_rows, "calibration row")
        calibration = "class-calibrated" if self.by_class else "full-calibrated"
        if self.n_audited:
            labelled = counted(self.n_audited, "audited item")
            calibration = ""
        sizes = counted(n_items, "item"), counted(n_classes, "class", "classes"), labelled
        parts = (method, self.test, calibration, f"alpha = {alpha:g}")
        return {
            "data": ", ".join(sizes),
            "method": ", ".join(filter(None, parts)),
            **({"given": ", ".join(self.constraints)} if self.constraints else {}),
            **({"list": "; ".join(self.fit)} if self.fit else {}),
            "guarantee": self._guarantee(alpha, claim),
        }

    def _guarantee(self, alpha: float, claim: str) -> str:
        if self.caveat == "leak":
            return (
                "None: outer steps were fitted on the calibration rows, so there is no "
                "guarantee until conformalize is called on fresh rows."
            )
        if not self.is_proven:
            return "None: no theorem covers this combiner with threshold='alpha'."
        condition = f"if {self.assumption}"
        if self.n_audited:
            condition += ", whatever has drifted"
        elif self.by_class:
            condition += ", even if class frequencies have shifted"
        if self.constraints:
            condition += ". This needs the constraints to be true"
        if self.caveat:
            return (
                f"Only approximate, as no theorem covers cv. The aim is that in about "
                f"{percent(1 - alpha)} of batches {claim}, {condition}."
            )
        return f"With probability at least {percent(1 - alpha)}, {claim}, {condition}."


def rejection_note(alpha: float, provenance: Provenance, drift_pvalue: float) -> str:
    """Give the causes of an empty result."""
    rate = f", to at most {percent(alpha)} of sound batches"
    has_rate = provenance.is_proven and not provenance.caveat
    chance = f"That happens by chance{rate * has_rate}"
    if provenance.n_audited:
        return (
            f"No counts fit the audit. {chance}, or because the audit is not a random "
            "sample."
        )
    check = "drift was not checked"
    if not math.isnan(drift_pvalue):
        check = f"drift {pvalue_text(drift_pvalue)}"
    causes = f"{chance}, or because this batch is not like the calibration data ({check})."
    if provenance.constraints:
        return (
            "Every label vector that meets the constraints is rejected. "
            f"{causes} A constraint may be false, too."
        )
    return f"Every label vector is rejected. {causes}"


def _test_name(procedure: Procedure) -> str:
    name, parameters = procedure.combination.name, procedure.combination.traits.parameters
    if parameters:
        name += f"({', '.join(f'{key}={value}' for key, value in parameters.items())})"
    if procedure.uses_permutations:
        name += f" with {counted(procedure.n_permutations, 'permutation')}"
    return name
