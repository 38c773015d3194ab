"""The words for a kind of component on the command line."""

from wgframework.extension.registry.entries import KINDS
from wgframework.support.errors import InputError, suggestion


def kind_named(word: str) -> str:
    """The kind, from its name or its base class's: "prox", "proximal-operator", "ConstraintSet"."""
    plain = word.strip().lower().replace("-", "").replace("_", "")
    for kind, base in KINDS.items():
        if plain in (kind, base.__name__.lower()):
            return kind
    raise InputError(f"Unknown kind {word!r}. {suggestion(word, KINDS)}")
