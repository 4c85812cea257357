"""The paper's derivations, and this project's own mathematics."""

from compare.derivations.paper.own_checks import check_own
from compare.derivations.paper.paper_checks import check_paper
from compare.derivations.paper.printed import Printed
from compare.derivations.paper.rows import Row
from economy import Scenario, load
from economy.display import Listing
from economy.errors import quietly
from economy.scenario import RULES


def verify(scenario: Scenario, printed: Printed | None = None) -> list[Row]:
    """A row for each step of the paper, then for each of this project's own results.

    Numerical checks of the paper use the scenario's economy, with the paper's force and rates and
    no sensing range. `printed` is what the paper is taken
    to say: change a formula in it to see whether a correction, or a mistake, changes a row.
    """
    scenario = load(
        scenario, {"economy.sensing_range": 0} | {f"economy.{key}": "" for key in RULES}
    )
    with quietly():  # the runs are fixed cases, and each row states its own error
        return Listing([*check_paper(scenario, printed or Printed()), *check_own(scenario)])
