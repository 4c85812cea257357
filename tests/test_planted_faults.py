"""The faults that show the validation can fail must still fit today's source."""

import pytest

from validation.__main__ import CHECKS
from validation.planted_faults import ROOT, faults, first_failing_case


def test_every_check_has_a_fault_that_can_be_planted():
    assert {check for fault in faults() for check in fault.checks} == CHECKS.keys()
    for fault in faults():
        compile(fault.planted_in((ROOT / fault.file).read_text("utf-8")), fault.file, "exec")


@pytest.mark.slow
def test_a_planted_fault_fails_its_check():
    (fault,) = (fault for fault in faults() if "settling" in fault.checks)
    assert first_failing_case(fault, "settling") is not None
