"""The outcome of a check."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from des_chem.model.arguments import as_number
from des_chem.teaching.tabular import html_table, text_table
from des_chem.wording import and_more

OK, FAILED, UNCHECKED = "ok", "FAILED", "not checked"
_MOST_ROWS = 40


class Finding(NamedTuple):
    """One thing looked at. `p` is nan but for a statistical test, whose failure would mean `suspicion`."""

    subject: str
    verdict: str
    detail: str
    p: float = math.nan
    suspicion: str = ""

    def judged(self, threshold: float) -> "Finding":
        if not self.p < threshold:
            return self
        return self._replace(verdict=FAILED, detail="; ".join(filter(None, [self.detail, self.suspicion])))


def as_significance(value: float) -> float:
    if not 0 < as_number(value, "significance") < 1:
        raise ValueError(f"significance is {value!r}. Give a probability between 0 and 1, such as 0.001.")
    return float(value)


class Report:
    """What a check found. It is true if something was checked and nothing failed, so it can be asserted.

    Attributes:
        findings: By subject, each with a `verdict` ("ok", "FAILED" or "not checked"), `detail` and `p`.
        significance: The chance that correct input fails. The statistical tests share it equally.
    """

    def __init__(self, title: str, findings: Iterable[Finding], significance: float) -> None:
        findings = list(findings)
        self.title, self.significance = title, significance
        self._threshold = significance / max(1, sum(not math.isnan(finding.p) for finding in findings))
        self.findings = {finding.subject: finding.judged(self._threshold) for finding in findings}

    @property
    def failed(self) -> list[str]:
        """The subjects that failed."""
        return self._with(FAILED)

    @property
    def unchecked(self) -> list[str]:
        """The subjects that could not be checked."""
        return self._with(UNCHECKED)

    def __bool__(self) -> bool:
        return bool(self._with(OK)) and not self.failed

    def __repr__(self) -> str:
        return "\n  ".join([self._heading(), *text_table(self._cells(), [2])])

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self._heading())}</b></p>{html_table(self._cells(), [2])}"

    def _with(self, verdict: str) -> list[str]:
        return [subject for subject, finding in self.findings.items() if finding.verdict == verdict]

    def _heading(self) -> str:
        outcome = "passed" if self else FAILED if self.failed else "nothing could be checked"
        gaps = f", with {len(self.unchecked)} not checked" if self.unchecked else ""
        return f"{self.title}: {outcome}{gaps} (a test fails at p < {self._threshold:.2g})"

    def _cells(self) -> list[Sequence[str]]:
        shown = set([*self.failed, *self.unchecked, *self._with(OK)][:_MOST_ROWS])
        cells: list[Sequence[str]] = [("subject", "verdict", "p", "detail")]
        for subject, verdict, detail, p, _ in self.findings.values():
            if subject in shown:
                cells.append((subject, verdict, "" if math.isnan(p) else f"{p:.2g}", detail))
        if len(shown) < len(self.findings):
            cells.append((and_more(len(self.findings) - len(shown)), "", "", "see .findings"))
        return cells
