"""The library's messages name Python keywords; these are their spellings elsewhere."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wgframework.support.errors import InputError

_SETTING = re.compile(
    r"\b(mass|variable|layout|decimal|frame|sheet|normalize|resume|overwrite|scheme|discretization"
    r"|splitter|constraints|prox|solver|verify|stepping|skip_missing)=('[^']*'|-?\d+|True)"
)
_TIME_KEYS = {"t_end": "end", "time_step": "step"}


def _key(keyword: str) -> str:
    # Outside Python `mass` is the total mass, so dark or bright goes by another name.
    return "mass_is" if keyword == "mass" else keyword


def _flag(match: re.Match[str]) -> str:
    flag = "--" + _key(match[1]).replace("_", "-")
    word = match[2].strip("'")
    if match[2] == "True":
        return flag
    return f"{flag} {word if re.fullmatch(r'[-a-zA-Z0-9_]+', word) else match[2]}"


def _columns(match: re.Match[str]) -> str:
    names = re.findall(r"'([^']*)'", match[1])
    return f"--columns {shlex.join(names)}"


def _entry(match: re.Match[str]) -> str:
    if match[1] in ("resume", "overwrite", "verify"):
        return _flag(match)
    if match[1] == "solver":
        return "[solver] type = " + match[2].replace("'", '"')
    return f"{_key(match[1])} = " + ("true" if match[2] == "True" else match[2].replace("'", '"'))


def _renamed(message: str) -> str:
    return message.replace("Unknown mass ", "Unknown mass_is ")


def as_flags(message: str) -> str:
    """The message with `layout='matrix'` as `--layout matrix`."""
    message = re.sub(
        r"(?<![\w'\"/-])(inner_steps|max_iterations)\b(?!['\".]\w)",
        lambda match: "--" + match[1].replace("_", "-"),
        message,
    )
    message = re.sub(r"\bcolumns=(\[[^][]*\])", _columns, message)
    message = message.replace("weight=False", "--weight none")
    return _renamed(_SETTING.sub(_flag, message))


def as_keys(message: str) -> str:
    """The message with `layout='matrix'` as `layout = "matrix"`, and `t_end` as `time.end`."""
    message = re.sub(
        r"(?<!['\"])\b(t_end|time_step)\b(?!\.\w)",
        lambda match: f"time.{_TIME_KEYS[match[1]]}",
        message,
    )
    return _renamed(_SETTING.sub(_entry, message))


@contextmanager
def reworded(spell: Callable[[str], str] = str, place: str = "") -> Iterator[None]:
    """Respell the message of an `InputError`, and put `place` before it."""
    try:
        yield
    except InputError as error:
        error.args = (place + spell(str(error)),)
        raise
