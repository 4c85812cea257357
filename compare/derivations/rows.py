"""One checked claim."""

from dataclasses import dataclass, field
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
    finding: str = field(init=False)  # what was shown, in words

    def __post_init__(self) -> None:
        finding = self.outcome.replace("holds only if", "fails as checked, and holds if")
        object.__setattr__(self, "finding", finding)

    @property
    def outcome(self) -> str:
        """For programs, in fixed words. Its "only" was never tested: see `finding`."""
        if self.residual <= self.tolerance:
            return "holds"
        if self.residual_if is not None and self.residual_if <= self.tolerance:
            return f"holds only if {self.condition}"
        return "does not hold"

    @property
    def is_own_failure(self) -> bool:
        return self.subject == "agglo" and self.outcome != "holds"


paper_step = partial(Row, "paper")
