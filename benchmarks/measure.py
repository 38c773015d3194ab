"""Runs one benchmark function in a process of its own."""

import importlib
import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def measure(function: str, **arguments: object) -> dict:
    """What "module.function" returns, with the whole process's time as "process"."""
    clock = time.perf_counter()
    words = [sys.executable, __file__, function, json.dumps(arguments)]
    output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    result = json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - clock}
    print(function, arguments, result, flush=True)
    return result


def fastest(function: Callable[[], Any]) -> tuple[float, Any]:
    """The least time of some calls, and the result. Short calls are repeated for about 2 s."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < 2 and len(times) < 20):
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
