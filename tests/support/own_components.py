"""Components as a user would write them, for the tests of several folders."""

import attrs

import wgframework as wg


@attrs.frozen
class Exclusion(wg.ProximalOperator):
    max_density: float = 1.0

    def mobility(self, density):
        return density * (1 - density / self.max_density)

    def mobility_slope(self, density):
        return 1 - 2 * density / self.max_density
