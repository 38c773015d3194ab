"""Finished runs on disk: for each fingerprint a result, and a JSON file that vouches for it."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import attrs

from wgframework.files.results.saving import load
from wgframework.studies.comparison.fingerprint import file_digest, fingerprint
from wgframework.studies.comparison.tables import write
from wgframework.studies.comparison.variants import Job
from wgframework.studies.comparison.worker import Run
from wgframework.support.errors import InputError


class Shelf:
    """The runs under `folder`/runs. A fault here costs a run again, and never the sweep."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        try:
            self._folder = Path(folder) / "runs"
            self._folder.mkdir(parents=True, exist_ok=True)
        except (OSError, TypeError) as error:
            raise InputError(f"folder is {folder!r}, which cannot be made: {error}.") from None

    def key(self, name: str, task: Job) -> str | None:
        """The task's fingerprint, or None with a warning if it has none."""
        geometry = task.geometry
        try:
            # The cells too, since a geometry may have read them from a file that has changed since.
            cells = geometry.coordinates, geometry.graph.volumes, geometry.graph.conductance
            return fingerprint((task.is_flow, sorted(task.keywords.items()), cells))
        except Exception as error:
            _warn(name, f"a change in it could not be detected ({error})")
            return None

    def get(self, key: str) -> Run | None:
        """The run under this key, if it is there and whole."""
        file = self._folder / f"{key}.nc"
        try:
            record = json.loads(file.with_suffix(".json").read_text(encoding="utf-8"))
            if record["sha256"] != file_digest(file):
                return None
            result: Any = load(file)
            return Run(record["status"], record["note"], result, record["watched"], kept=True)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, name: str, run: Run) -> None:
        """Keep a run that has a result. The JSON file comes last, and by a rename."""
        if run.result is None:
            return
        file = self._folder / f"{key}.nc"
        record = attrs.asdict(run, recurse=False, filter=attrs.filters.exclude("result", "kept"))
        try:
            run.result.save(file, overwrite=True)
            record |= {"name": name, "sha256": file_digest(file)}
            write(file.with_suffix(".json"), json.dumps(record))
        except Exception as error:
            _warn(name, str(error))


def _warn(name: str, reason: str) -> None:
    warnings.warn(f"The variant {name!r} is not kept on disk: {reason}.", stacklevel=2)
