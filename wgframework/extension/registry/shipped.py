"""The names in the plugins that come with the project, for when one is not installed."""

from collections.abc import Collection

SHIPPED = {
    "blob": {"solver": "blob"},
    "entropic": {"solver": "entropic"},
    "lagrangian": {"solver": "lagrangian"},
    "meshes": {"geometry": "mesh sphere disc rectangle graph"},
    "mobility": {
        "prox": "saturating-mobility power-mobility",
        "energy": "dirichlet fermi-dirac double-well",
    },
    "species": {"geometry": "species", "energy": "one-species cross-interaction shared-pressure"},
    "unbalanced": {"discretization": "unbalanced", "energy": "growth"},
}


def advice(
    kind: str,
    name: str,
    loaded: Collection[str],
    disabled: Collection[str],
    broken: Collection[str],
) -> str:
    """How to get the plugin that has this component; empty if none has, or if it was tried."""
    for plugin, kinds in SHIPPED.items():
        if name in kinds.get(kind, "").split() and plugin not in (*loaded, *broken):
            remedy = (
                "which is switched off by --disable-plugin or WGF_DISABLE_PLUGINS."
                if plugin in disabled
                else f"which is not installed. In a checkout run: pip install ./plugins/{plugin}"
            )
            return f"It is in the plugin wgframework-{plugin}, {remedy}"
    return ""
