import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    """Gives the environment of a node with this name, whose flock fails with this error number."""
    if sys.platform != "linux" or not shutil.which("cc"):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("A failing flock needs Linux and a C compiler.")
    library, source = (
        tmp_path_factory.mktemp("node") / "node.so",
        Path(__file__).with_name("node.c"),
    )
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)

    def environment(name, error):
        return os.environ | {
            "LD_PRELOAD": str(library),
            "NODE_NAME": name,
            "FLOCK_ERRNO": str(error),
        }

    return environment
