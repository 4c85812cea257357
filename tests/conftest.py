import numpy as np
import pytest
from click.testing import CliRunner

from agglo.cli import main


@pytest.fixture
def table_start(tmp_path):
    """The scenario keys for a start with these l and n, by way of a table on disk."""

    def keys(l, n):
        l, n = np.broadcast_arrays(np.asarray(l, float), np.asarray(n, float))
        lines = [",".join([*"xy"[: l.ndim], "l", "n"])]
        lines += [",".join(map(str, [*box, l[box], n[box]])) for box in np.ndindex(l.shape)]
        path = tmp_path / f"start{len(list(tmp_path.glob('start*')))}.csv"
        path.write_text("\n".join(lines))
        return {"start.kind": "file", "start.file": str(path), "space.boxes": l.shape}

    return keys


@pytest.fixture
def agglo(tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, words, catch_exceptions=False)
