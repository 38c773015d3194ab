"""The projection for a system with further rows, which the constraint set leaves free."""

from collections.abc import Callable

import attrs
import numpy as np

from wgframework.support.arrays import Array


@attrs.frozen(eq=False)
class Padded:
    """Applies `plain` to the first `cut` rows, and leaves the others as they are."""

    plain: Callable[[Array], Array]
    cut: int

    def __call__(self, defect: Array) -> Array:
        return np.concatenate([self.plain(defect[: self.cut]), defect[self.cut :]])
