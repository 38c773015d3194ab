"""A result as a GIF."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wgframework.drivers.results import Result
from wgframework.plot.canvas import finite_range, projection_of
from wgframework.plot.fields import density, shown
from wgframework.plot.frames import frame_indices, time_label
from wgframework.support.arrays import count, number
from wgframework.support.errors import InputError


def animate(
    result: Result,
    file: str | os.PathLike[str],
    *,
    frames: int = 60,
    seconds: float = 5.0,
    **style: Any,
) -> Path:
    """Write a looping GIF of at most `frames` frames on one scale, lasting about `seconds`.

    Like matplotlib's `savefig`, it replaces an existing file.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    path, seconds = Path(file), number(seconds, "seconds", above=0)
    if path.suffix.lower() != ".gif":
        raise InputError(f"The animation's file is {str(path)!r}; its name must end in .gif.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{str(path)!r} must name a file in a folder that exists.")
    indices = frame_indices(result, None, count(frames, "frames", least=2))
    geometry, images = result.geometry, []
    ranges = [finite_range(shown(np.asarray(result.density[k]), geometry)) for k in indices]
    low, high = finite_range(ranges)
    lines = len(geometry.coordinates) == 1
    if not lines and "norm" not in style:
        style = {"vmin": low, "vmax": high} | style
    for k in indices:
        figure = Figure(figsize=(5.4, 4.2), dpi=90)
        box = (0.14, 0.13, 0.8 if lines else 0.64, 0.77)
        ax = figure.add_axes(box, projection=projection_of(geometry))
        density(result.density[k], geometry, ax, **style)
        if lines:
            ax.set_ylim(low - 0.03 * high, 1.05 * high)
        ax.set_title(time_label(result, k) + ("" if result.converged else " (not converged)"), y=1)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # Each frame stays for its share of the time; viewers slow down any under 20 ms.
    gaps = np.diff(np.asarray(result.times)[indices])
    gaps = np.r_[gaps, gaps.mean() if gaps.size else 1.0]
    durations = np.clip(1000 * seconds * gaps / gaps.sum(), 20, 600_000).round().tolist()
    data = io.BytesIO()  # an interrupted encoding must not damage an existing file
    images[0].save(data, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)
    path.write_bytes(data.getvalue())
    return path
