import os
import subprocess
import sys

import economy
import meanfield
import particles

HEADER = "from economy.kernels.compiling import kernel\n"
CALLER = HEADER + "from callee import value\n@kernel\ndef call():\n    return value()\n"


def python(code, folder, **variables):
    command = [sys.executable, "-B", "-c", code]
    environment = os.environ | variables
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


def write_kernels(folder, value):
    (folder / "callee.py").write_text(f"{HEADER}@kernel\ndef value():\n    return {value}\n")
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(CALLER)


def test_a_change_in_a_called_file_is_not_hidden_by_the_cache(tmp_path):
    for value in ("1", "22"):
        write_kernels(tmp_path, value)
        assert python("import caller; print(caller.call())", tmp_path) == value


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    write_kernels(tmp_path, 5)
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, so that not even root can make the folder")
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert python("import caller; print(caller.call())", tmp_path, **nowhere) == "5"


def test_a_new_process_with_other_parameters_compiles_nothing(tmp_path):
    scenario = economy.load("paper", {"run.t_end": 1})
    meanfield.solve(scenario)
    particles.simulate(scenario)
    code = """
import economy, meanfield, particles
from numba.core import event
keys = {"run.t_end": 2, "economy.a1": 0.1, "reading.quitting": "signed", "space.boxes": 7}
with event.install_recorder("numba:compile") as compiles:
    meanfield.solve(economy.load("paper", keys))
    particles.simulate(economy.load("paper", keys))
print(len(compiles.buffer))
"""
    assert python(code, tmp_path) == "0"


def test_nor_is_a_change_in_another_room_of_the_package(tmp_path):
    for room in ("", "first", "second"):
        (tmp_path / "house" / room).mkdir(exist_ok=True)
        (tmp_path / "house" / room / "__init__.py").touch()
    (tmp_path / "house/first/caller.py").write_text(CALLER.replace("callee", "house.second.callee"))
    for value in ("1", "22"):
        write_kernels(tmp_path / "house/second", value)
        assert python("from house.first.caller import call; print(call())", tmp_path) == value
