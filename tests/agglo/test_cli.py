import os
import re
import subprocess
import sys

from agglo.cli import main


def python(code, folder, **variables):
    command = [sys.executable, "-B", "-c", code]
    environment = os.environ | variables
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


def test_help_and_bad_input_do_not_load_the_solvers(tmp_path):
    code = """
import sys
from click.testing import CliRunner
from agglo.cli import main
assert CliRunner().invoke(main, ["--help"]).exit_code == 0
assert CliRunner().invoke(main, ["compare", "paper", "--set", "q=1", "-o", "x"]).exit_code == 2
print({"numpy", "pde", "numba", "sympy", "xarray", "matplotlib"} & set(sys.modules))
"""
    assert python(code, tmp_path) == "set()"


def test_help_lists_every_command_once_under_a_purpose(agglo):
    sections = agglo("--help").stdout.split("Options:")[1].split("\n\n")[1:]
    listed = [re.findall(r"^  (\w+)", section, re.MULTILINE) for section in sections]
    assert sorted(name for names in listed for name in names) == sorted(main.commands)
    assert sections[-1].startswith("Teach")
    assert listed[-1] == ["lesson", "krugman"]


def test_a_command_leaves_other_libraries_as_they_are(tmp_path):
    code = """
import gc, sys
from agglo.cli import start
def state():
    return gc.get_threshold(), len(gc.callbacks), gc.get_freeze_count(), gc.isenabled()
before, sys.argv[1:] = state(), ["init", "s.toml"]
try:
    start()
except SystemExit:
    print(state() == before, [name for name, module in sys.modules.items() if module is None])
"""
    assert python(code, tmp_path).splitlines()[-1] == "True []"
