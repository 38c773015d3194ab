"""A progress bar that shows only on a terminal, and only once a run has proved long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(wanted: bool | None, label: str) -> Iterator[Callable[[float, str], None]]:
    """Yields a function of the share done and a remark. None shows the bar on a terminal only."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda share, remark: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1.0, desc=label, bar_format=layout, delay=1, leave=False, miniters=0) as bar:

        def update(share: float, remark: str) -> None:
            bar.set_postfix_str(remark, refresh=False)
            bar.update(min(max(share, bar.n), 1.0) - bar.n)

        yield update
