"""Options that several commands share."""

import argparse
import contextlib
import tomllib
from typing import Any

from wgframework.support.errors import InputError


def value(text: str) -> Any:
    """A TOML value; anything else is plain text, so that a formula needs no inner quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def component(text: str) -> Any:
    """A component's name, or its TOML inline table."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        return tomllib.loads(f"table = {text}")["table"]
    except tomllib.TOMLDecodeError:
        raise argparse.ArgumentTypeError(
            f'{text} is no TOML table, such as {{type = "relaxed", delta = 1e-5}}'
        ) from None


def add_workers(parser: argparse.ArgumentParser) -> None:
    """The options that say where variants run."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, default=1, metavar="N", help="use N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers")


def client(address: str | None) -> Any:
    """A context with the Dask client of `--scheduler`, or with None."""
    if address is None:
        return contextlib.nullcontext()
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; give the address that `dask scheduler` prints.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'wgframework[dask]'"
        ) from None
    return Client(address, set_as_default=False)
