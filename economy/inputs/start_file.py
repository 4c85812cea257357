"""The initial condition in `start.file`."""

from economy.inputs.labelled_start import StartState, read_start_result
from economy.inputs.tables import read_start_table
from economy.paths import expanded, is_result_file
from economy.scenario import Scenario


def read_start_file(scenario: Scenario) -> StartState:
    """Read `start.file`, which is a table or a result."""
    path = expanded(scenario.start.file)
    if not is_result_file(path):
        return StartState(read_start_table(path, scenario.space))
    return read_start_result(path, scenario.space)
