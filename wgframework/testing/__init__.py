"""Conformance checks: named tests of the contract that a component's base class states.

A component is an instance, a class or a registered name. A class whose constructor needs arguments
offers the classmethod `example()`; one that needs a special geometry offers `example_geometry()`.
"""

from wgframework.extension.checks.outcomes import ConformanceError, Report
from wgframework.extension.checks.running import check, parametrize, report

__all__ = ["ConformanceError", "Report", "check", "parametrize", "report"]
