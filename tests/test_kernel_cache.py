"""A cached kernel is compiled anew when a helper or a constant in another file has changed."""

import os
import subprocess
import sys

FILES = {
    "constants": "SCALE = 2.0",
    "helpers": """
from constants import SCALE
from wgframework.support.compiled import helper

@helper
def formula(x):
    return SCALE * x + 1
""",
    "loops": """
from helpers import formula
from wgframework.support.compiled import kernel

@kernel
def loop(x):
    return formula(x)
""",
}


def test_the_cache_follows_the_sources(tmp_path):
    def run(**changes):
        for name, text in (FILES | changes).items():
            (tmp_path / f"{name}.py").write_text(text)
        code = "from loops import loop; print(loop(10.0), sum(loop.stats.cache_hits.values()))"
        environment = os.environ | {"NUMBA_DISABLE_JIT": "0"}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert run() == ["21.0", "0"]
    assert run() == ["21.0", "1"]
    assert run(constants="SCALE = 3.0") == ["31.0", "0"]
    assert run(constants="SCALE = 3.0", helpers=FILES["helpers"].replace("+ 1", "+ 2")) == [
        "32.0",
        "0",
    ]
