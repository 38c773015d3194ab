import importlib
import sys
import textwrap

import pytest

import wgframework as wg

ENERGY = '''
import attrs
import wgframework as wg

@attrs.frozen
class Pressure(wg.Energy):
    """A pressure.

    More words."""

    strength: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))

    def value(self, density, geometry):
        return self.strength * geometry.integrate(density**2)

    def first_variation(self, density, geometry):
        return 2 * self.strength * density
'''


class Site:
    """A folder on sys.path that holds packages as an installer leaves them."""

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def source(returns, hook="@wg.hookimpl\ndef wgframework_components():"):
        return f"{ENERGY}\n{hook}\n{textwrap.indent(f'return {returns}', '    ')}\n"

    def install(self, package, source, point=None):
        (self.folder / f"{package}.py").write_text(source, encoding="utf-8")
        info = self.folder / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[wgframework]\n{point or package} = {package}\n")
        importlib.invalidate_caches()

    def offer(self, package, name, point=None):
        self.install(package, self.source(f"{{{name!r}: Pressure}}"), point)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A fresh `wg.components` that finds this site's plugins and no others."""
    from importlib import metadata

    def entry_points(group):
        found = metadata.distributions(path=[str(tmp_path)])
        return [point for dist in found for point in dist.entry_points.select(group=group)]

    monkeypatch.setattr("wgframework.extension.registry.registry.entry_points", entry_points)
    monkeypatch.setattr(wg.components, "__dict__", vars(type(wg.components)()))
    monkeypatch.setenv("WGF_DISABLE_PLUGINS", "")
    monkeypatch.syspath_prepend(tmp_path)
    yield Site(tmp_path)
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
            del sys.modules[name]
