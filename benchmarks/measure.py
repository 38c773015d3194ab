"""Runs one benchmark function in a process of its own."""

import importlib
import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def measure(function: str, **arguments: object) -> dict:
    """What "module.function" returns."""
    words = [sys.executable, __file__, function, json.dumps(arguments)]
    output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    result = json.loads(output.splitlines()[-1])
    print(function, arguments, result, flush=True)
    return result


def fastest(function: Callable[[], Any], warm: bool = False) -> tuple[float, Any]:
    """The least time of calls for about 3 s, and the result. Unless `warm`, the first compiles."""
    times: list[float] = []
    while sum(times[not warm :]) < 3:
        clock = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - clock)
    return min(times), result


def table(header: list[str], rows: list[list[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def settings(options: dict) -> str:
    """Keywords as they would be typed."""
    return ", ".join(f"`{key}={value!r}`" for key, value in options.items()) or "defaults"


if __name__ == "__main__":
    module, name = sys.argv[1].split(".")
    print(json.dumps(getattr(importlib.import_module(module), name)(**json.loads(sys.argv[2]))))
