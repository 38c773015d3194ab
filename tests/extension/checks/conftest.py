import pytest

from wgframework.extension.checks.running import suite
from wgframework.extension.registry.entries import kind_of


@pytest.fixture
def failure():
    """Runs one named check alone, requires that it fails, and gives its message."""

    def run(name, component):
        kind = kind_of(type(component))
        (check,) = (check for check in suite(kind).checks if check.name == name)
        geometries = {"": component} if kind == "geometry" else suite(kind).geometries()
        outcome = check.run(component, geometries)
        assert outcome.status == "failed", outcome
        print(outcome)
        return outcome.message

    return run


@pytest.fixture
def check_names():
    """The names of a kind's checks. "portable" is one function for all kinds."""
    return lambda kind: {check.name for check in suite(kind).checks} - {"portable"}
