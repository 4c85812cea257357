"""A user's file with the name of one of the packages."""

import subprocess
import sys

import pytest

PACKAGES = ["compare", "meanfield", "particles", "economy"]


def run(folder, script):
    return subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", PACKAGES)
def test_a_script_of_that_name_is_told_to_be_renamed_and_runs_once(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("print('begun')\nimport agglo\nagglo.load('paper')")
    done = run(tmp_path, f"{name}.py")
    assert done.stdout == "begun\n"
    last = done.stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path.resolve() / name}.py hides")
    assert last.endswith(f"my_{name}.py.")


@pytest.mark.parametrize(
    ("imported", "file"),
    [
        ("agglo", "particles.py"),
        ("agglo", "compare/__init__.py"),
        ("compare", "meanfield.py"),
        ("meanfield", "economy.py"),
        ("particles", "economy.py"),
    ],
)
def test_one_beside_the_script_is_named_and_not_run(imported, file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('run')")
    (tmp_path / "script.py").write_text(f"import {imported}")
    done = run(tmp_path, "script.py")
    assert (done.returncode, done.stdout) == (1, "")
    assert f"{file.removesuffix('/__init__.py')} hides the package" in done.stderr


def test_one_that_is_not_needed_only_warns(tmp_path):
    (tmp_path / "compare.py").write_text("import economy\nprint(economy.load('paper').economy.q)")
    done = run(tmp_path, "compare.py")
    assert (done.stdout, "compare.py hides" in done.stderr) == ("1.0\n", True)


def test_an_output_folder_of_that_name_does_no_harm(tmp_path):
    for name in PACKAGES:
        (tmp_path / name).mkdir()
    (tmp_path / "script.py").write_text("import agglo, economy\nprint(economy.PRESETS[0])")
    done = run(tmp_path, "script.py")
    assert (done.returncode, done.stderr) == (0, "")
