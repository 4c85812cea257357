"""One checked claim."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

EXACT = 1e-10  # the tolerance of an identity


@dataclass(frozen=True)
class Row:
    subject: Literal["paper", "agglo"]
    step: str
    claim: str
    method: Literal["sympy", "numerical", "both"]
    residual: float
    tolerance: float
    condition: str | None = None  # under which the claim was checked a second time
    residual_if: float | None = None

    @property
    def outcome(self) -> str:
        if self.residual <= self.tolerance:
            return "holds"
        if self.residual_if is not None and self.residual_if <= self.tolerance:
            return f"holds only if {self.condition}"
        return "does not hold"

    @property
    def is_own_failure(self) -> bool:
        return self.subject == "agglo" and self.outcome != "holds"


paper_step = partial(Row, "paper")
