"""Check the paper's derivations and agglo's own mathematics."""

from compare.derivations.paper.own_checks import check_own
from compare.derivations.paper.paper_checks import check_paper
from compare.derivations.paper.printed import Printed
from compare.derivations.paper.rows import Row
from economy import load
from economy.display import Listing
from economy.errors import quietly
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.scenario import RULES


def verify(scenario: ScenarioLike, printed: Printed | None = None) -> list[Row]:
    """Check each step of the paper's derivations, and agglo's own formulas and solvers.

    Each step is checked with sympy, numerically, or both. Some steps are checked a second time
    under a condition, such as D = 1. The checks use the scenario's parameters, but always the
    paper's drift and rates, and no sensing range.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    printed
        The formulas to check, by default those that the paper prints. Replace one to test
        a correction.

    Returns
    -------
    list of Row
        One for each check, the paper's first. Each has the `step`, the `claim`, the `finding`,
        the `residual` and its `tolerance`. The list prints as a table.

    Raises
    ------
    InputError
        If the scenario is invalid.
    NumericalError
        If the scenario's rates overflow at every l that is tried.

    See Also
    --------
    check_claims : Check your own formulas.

    Examples
    --------
    >>> import agglo
    >>> findings = {row.step: row.finding for row in agglo.verify("paper")}
    >>> findings["31"], findings["37"]
    ('holds', 'does not hold')
    >>> findings["14"]
    'fails as checked, and holds if D = 1'
    """
    scenario = as_homogeneous(scenario, "The check of the paper")
    scenario = load(
        scenario, {"economy.sensing_range": 0} | {f"economy.{key}": "" for key in RULES}
    )
    with quietly():  # the runs are fixed cases, and each row states its own error
        return Listing([*check_paper(scenario, printed or Printed()), *check_own(scenario)])
