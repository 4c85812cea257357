"""The faults that show the validation can fail must still fit today's source."""

from pathlib import Path

import pytest

import economy
from validation.__main__ import CHECKS
from validation.planted_faults import faults, first_failing_case


def test_every_check_has_a_fault_that_can_be_planted():
    assert {check for fault in faults() for check in fault.checks} == CHECKS.keys()
    source = Path(economy.__file__).parents[1]  # also where agglo is installed apart from its tests
    for fault in faults():
        compile(fault.planted_in((source / fault.file).read_text("utf-8")), fault.file, "exec")


@pytest.mark.slow
def test_a_planted_fault_fails_its_check():
    (fault,) = (fault for fault in faults() if "settling" in fault.checks)
    assert first_failing_case(fault, "settling") is not None
