"""Stream a flow to a result file that is valid at every moment.

New steps, frames and checkpoints go where readers do not look yet. One write in the file's first
page then makes them all visible, so a process that dies leaves the state before it or after it.
"""

import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

import attrs
import numpy as np

from wgframework.drivers.results import Flow
from wgframework.drivers.store import FlowStep, MemoryStore, Store
from wgframework.files.claim import Claim
from wgframework.files.results import classic, resuming, schema, solver_state
from wgframework.files.results.saving import read_result, reading_errors
from wgframework.files.text import File, read_bytes
from wgframework.model.energy.base import Energy
from wgframework.model.geometry.base import Geometry
from wgframework.stepping.stepper import History
from wgframework.support.errors import InputError

# Between frames, a checkpoint is written after this much time.
CHECKPOINT_SECONDS = 5.0
_MESSAGE_BYTES = 2048
_UNDER_WAY = "The run has not reached its end: it is still going, or it was killed."
_CHECKPOINT = ("checkpoint_time", "checkpoint_density", "checkpoint_totals")
# The states of a history that fit at first: enough for a scheme of order 2.
_STATES = 4
_LEAST_ITERATIONS = 2**14


@attrs.frozen(eq=False)
class _Tip:
    """How far the data reaches. It is replaced whole, so that an interrupt cannot split it."""

    frames: int
    steps: int
    iterations: int
    seconds: float
    history: History
    failed: int = 0
    provisional: bool = False
    unkept: FlowStep | None = None

    @property
    def sizes(self) -> dict[str, int]:
        return {"time": self.frames, "step": self.steps + 1, "iteration": max(self.iterations, 1)}

    def status(self, slot: int, finished: bool, message: str) -> dict[str, Any]:
        """The attributes that change. They come first in the header, and keep their length."""
        text = message.encode(errors="replace")[:_MESSAGE_BYTES].decode(errors="ignore")
        return {
            "converged": int(finished and not self.failed),
            "finished": int(finished),
            "unconverged_steps": self.failed,
            "seconds": self.seconds,
            "last_frame_provisional": int(self.provisional),
            "checkpoint_slot": slot,
            "checkpoint_states": len(_states(self.history)[0]),
            "checkpoint_next_step": float(self.history.next_step),
            "message": text + "\0" * (_MESSAGE_BYTES - len(text.encode())),
        }


class ResultFile(Store):
    """Streams a flow to NetCDF: `wg.gradient_flow(..., store=wg.ResultFile(file))`.

    Memory does not grow with the frames: the flow that is returned maps them from the file. However
    the run ends, `wg.load(file)` gives all that was saved.

    Args:
        resume: carry on from the file if it exists, provided that the problem is the same.
        overwrite: replace the file if it exists.
    """

    _header: classic.Header
    # All that has been written, and the part of it that readers see.
    _tip: _Tip
    _saved: _Tip

    def __init__(self, file: File, *, resume: bool = False, overwrite: bool = False) -> None:
        if resume and overwrite:
            raise InputError("Both resume=True and overwrite=True are given; choose one.")
        self._path = file
        self._resume = resume
        self._overwrite = overwrite

    def begin(
        self,
        geometry: Geometry,
        energy: Energy,
        first: FlowStep,
        config: dict[str, Any],
        frames: int,
    ) -> tuple[int, History] | None:
        remedy = "Pass resume=True to carry it on or overwrite=True to replace it"
        with ExitStack() as held:
            claim = Claim(self._path, self._resume or self._overwrite, remedy)
            self._claim, self._geometry = held.enter_context(claim), geometry
            self._due = time.monotonic() + CHECKPOINT_SECONDS
            probe, resumed = resuming.energy_probe(energy, first.density, geometry), None
            if self._resume and claim.path.exists():
                self._reopen(first, config, probe)
                resumed = self._tip.steps, self._tip.history
            else:
                _require_disk(claim.path, first, config, frames)
                start = MemoryStore()
                start.begin(geometry, energy, first, config, 1)
                self._create(start.finish(False, ""), first.history, probe, frames)
            held.pop_all()
        return resumed

    def add(self, step: FlowStep) -> None:
        with self._disk_errors(), self._claim.open() as stream:
            tip, header = self._tip, self._header
            rows = {
                "step_time": step.time,
                "iterations": step.iterations,
                "mass_defect": step.mass_defect,
                "step_seconds": step.seconds,
            }
            fits = (
                step.index < self._room("step_time")
                and tip.iterations + step.iterations <= self._room("residual")
                and len(_states(step.history)[0]) <= header.sizes["state"]
                and _state_bytes(step.history) <= header.sizes.get("state_byte", 0)
            )
            if fits:
                for name, value in rows.items():
                    classic.write_rows(stream, header, name, step.index, [value])
                classic.write_rows(stream, header, "residual", tip.iterations, step.residuals)
                kept = step.momentum is not None
                if kept:
                    self._write_frame(stream, step)
                self._tip = _Tip(
                    tip.frames + kept,
                    step.index,
                    tip.iterations + step.iterations,
                    tip.seconds + step.seconds,
                    step.history,
                    tip.failed + (not step.converged),
                    unkept=None if kept else step,
                )
                if kept or time.monotonic() >= self._due:
                    self._commit(stream, self._tip)
        if not fits:
            with self._disk_errors():
                self._grow(step)
            self.add(step)

    def finish(self, finished: bool, message: str) -> Flow:
        with self._claim:
            if not self._header.attributes["finished"]:
                if finished:
                    self._complete(message)
                else:
                    self._break_off(message)
            return cast(Flow, read_result(self._claim.path, 0, self._geometry))

    def earlier(self) -> dict[str, Any] | None:
        if not self._resume:
            return None
        # Whatever is wrong with the file, `begin` says so.
        with suppress(Exception), Path(self._path).expanduser().open("rb") as stream:
            return resuming.stored_config(classic.read_header(stream))
        return None

    def annotate(self, errors: dict[str, float | None]) -> None:
        header, found = self._header, {k: v for k, v in errors.items() if v is not None}
        with Claim(self._path, True) as self._claim, self._disk_errors():
            self._rewrite(attrs.evolve(header, attributes={**header.attributes, **found}), {})

    def _room(self, name: str) -> int:
        return self._header.variables[name].room // self._header.row_bytes(name)

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"{self._claim.name} cannot be written further: {error.strerror}. It holds the run "
                f"up to t = {self._saved.history.times[-1]:g}; mend the cause, then resume it.",
            ) from error

    def _create(self, start: Flow, history: History, probe: Any, frames: int) -> None:
        tip, (attributes, arrays) = _Tip(1, 0, 0, 0.0, history), schema.contents(start)
        status = tip.status(0, False, _UNDER_WAY)
        attributes = status | attributes | status | {"energy_probe": probe}
        shape = (2, _STATES, self._geometry.graph.size)
        arrays["checkpoint_time"] = ("slot", "state"), np.zeros(shape[:2])
        arrays["checkpoint_density"] = ("slot", "state", "cell"), np.broadcast_to(0.0, shape)
        if history.totals:
            totals = np.zeros((*shape[:2], history.totals[0].size))
            arrays["checkpoint_totals"] = ("slot", "state", "total"), totals
        # More room takes a copy of the file, so a large file gets about 2% of its size at once.
        share = frames * (start.density.size + start.momentum.size) // 50
        iterations = min(max(share, _LEAST_ITERATIONS), 2**28)
        with self._claim.replacing() as stream:
            room = {"step": iterations // 16, "iteration": iterations}
            self._header = schema.write(stream, attributes, arrays, room)
            self._tip = tip
            self._commit(stream, tip)

    def _reopen(self, first: FlowStep, config: dict[str, Any], probe: Any) -> None:
        name, path = self._claim.name, self._claim.path
        refusal = "so it cannot be resumed. Choose another name, or pass overwrite=True."
        if read_bytes(path, 3) != b"CDF":
            raise InputError(f"{name} was not streamed by a run, {refusal}")
        with reading_errors(name), path.open("rb") as stream:
            header = self._header = classic.read_header(stream)
            stored = header.attributes
            schema.require_result(stored, name)
            if "energy_probe" not in stored or len(stored["message"].encode()) != _MESSAGE_BYTES:
                raise InputError(f"{name} was not streamed by a run, or was rewritten, {refusal}")
            geometry = self._geometry
            for change in resuming.changes(stream, header, geometry, first.density, config, probe):
                raise InputError(f"The problem has changed since {name} ({change}), {refusal}")
            self._tip = self._saved = _read_tip(stream, header, config["t_end"])
        if stored["finished"]:
            return
        with self._disk_errors():
            if amended := _amendments(stored, config, self._tip.history.times[-1]):
                self._rewrite(attrs.evolve(header, attributes={**stored, **amended}), self._rooms())
            with self._claim.open() as stream:
                self._commit(stream, self._tip)

    def _write_frame(self, stream: BinaryIO, step: FlowStep) -> None:
        unknown = np.broadcast_to(np.nan, self._header.shape("momentum")[1:])
        frame: dict[str, Any] = {"time": step.time, "mass": step.mass, "energy": step.energy}
        totals = {"outflow": list(step.outflow.values()), "produced": step.produced}
        frame |= {name: value for name, value in totals.items() if name in self._header.variables}
        momentum = unknown if step.momentum is None else step.momentum
        for name, value in (frame | {"density": step.density, "momentum": momentum}).items():
            classic.write_rows(
                stream, self._header, name, self._tip.frames, np.asarray(value)[None]
            )

    def _commit(
        self, stream: BinaryIO, tip: _Tip, finished: bool = False, message: str = _UNDER_WAY
    ) -> None:
        """Put the tip's history in the idle one of two slots, then make everything visible."""
        slot = 1 - self._header.attributes["checkpoint_slot"]
        _write_checkpoint(stream, self._header, slot, tip.history)
        self._publish(stream, tip, slot, finished, message)
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def _publish(
        self, stream: BinaryIO, tip: _Tip, slot: int, finished: bool, message: str
    ) -> None:
        status = tip.status(slot, finished, message)
        header = _updated(self._header, tip, status)
        classic.write_at(stream, 0, header.encoded(len(status)))
        self._header, self._saved = header, tip

    def _rooms(self) -> dict[str, int]:
        return {"step": self._room("step_time"), "iteration": self._room("residual")}

    def _grow(self, step: FlowStep) -> None:
        used = {"step": step.index + 1, "iteration": self._tip.iterations + step.iterations}
        room = {name: max(size, 4 * used[name]) for name, size in self._rooms().items()}
        states = max(self._header.sizes["state"], len(_states(step.history)[0]))
        sizes, variables = {**self._header.sizes, "state": states}, dict(self._header.variables)
        if (needed := _state_bytes(step.history)) > sizes.get("state_byte", 0):
            sizes |= {"state_slot": 2, "state_byte": 2 * needed}
            variables[solver_state.NAME] = classic.Variable(solver_state.DIMENSIONS, "i1")
        self._rewrite(attrs.evolve(self._header, sizes=sizes, variables=variables), room)

    def _rewrite(self, header: classic.Header, room: dict[str, int]) -> None:
        """Replace the file by a copy with this header and room, holding all up to the tip."""
        tip, stored = self._tip, header.attributes
        status = tip.status(
            stored["checkpoint_slot"] if stored["finished"] else 0,
            stored["finished"],
            stored["message"] if stored["finished"] else _UNDER_WAY,
        )
        old, new = _updated(self._header, tip, {}), _updated(header, tip, status).laid_out(room)
        with self._claim.replacing() as target, self._claim.open() as source:
            classic.write_at(target, 0, new.encoded())
            classic.copy_variables(source, old, target, new)
            if not stored["finished"]:
                _write_checkpoint(target, new, 0, tip.history)
        self._header, self._saved = new, tip

    def _complete(self, message: str) -> None:
        if self._tip.failed and not message:
            message = "A step before the run was resumed did not converge."
        with self._disk_errors(), self._claim.open() as stream:
            os.fsync(stream.fileno())
            self._commit(stream, self._tip, True, message)
            os.fsync(stream.fileno())
        header = self._header
        variables = {n: v for n, v in header.variables.items() if n not in _CHECKPOINT}
        used = {dimension for variable in variables.values() for dimension in variable.dimensions}
        sizes = {name: size for name, size in header.sizes.items() if name in used}
        lean = attrs.evolve(header, sizes=sizes, variables=variables)
        if lean.laid_out({}).end("momentum") < 0.9 * header.end("momentum"):
            with suppress(OSError):  # the file is whole as it is
                self._rewrite(lean, {})

    def _break_off(self, message: str) -> None:
        """Save as much as the disk takes, and hide no error that ended the run."""
        with suppress(OSError), self._claim.open() as stream:
            # An interrupt may have come between a change to the file and our note of it.
            header = self._header = classic.read_header(stream)
            tip = self._tip
            try:
                if tip.unkept is not None:
                    self._write_frame(stream, tip.unkept)
                    tip = attrs.evolve(tip, frames=tip.frames + 1, provisional=True)
                self._commit(stream, tip, False, message)
            except OSError:
                saved = _read_tip(stream, header, 0.0)
                self._publish(stream, saved, header.attributes["checkpoint_slot"], False, message)
            os.fsync(stream.fileno())


def _require_disk(path: Path, first: FlowStep, config: dict[str, Any], frames: int) -> None:
    """Refuse a run whose frames are known in advance, and do not fit."""
    is_known = config.get("time_step") is not None or config.get("output_times") is not None
    if not is_known or config.get("steady_state") is not None:
        return
    needed = frames * (first.density.nbytes + np.asarray(first.momentum).nbytes)
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"Writing {frames:,} frames to {path.name} needs {needed / 2**30:,.1f} GiB, but its "
            f"disk has {free / 2**30:,.1f} GiB free. Keep fewer with output_times, which is "
            "time.save_every in a problem file."
        )


def _updated(header: classic.Header, tip: _Tip, status: dict[str, Any]) -> classic.Header:
    sizes, attributes = {**header.sizes, **tip.sizes}, {**header.attributes, **status}
    return attrs.evolve(header, sizes=sizes, attributes=attributes)


def _states(history: History) -> tuple[tuple[Any, ...], ...]:
    """A checkpoint's times, densities and totals. An estimated error is first, at time NaN."""
    if history.error is None:
        return history.times, history.densities, history.totals
    totals = history.totals[:1] + history.totals
    return (np.nan, *history.times), (history.error, *history.densities), totals


def _state_bytes(history: History) -> int:
    return solver_state.packed(history.state).size


def _write_checkpoint(
    stream: BinaryIO, header: classic.Header, slot: int, history: History
) -> None:
    for name, states in zip(_CHECKPOINT, _states(history), strict=True):
        offset = header.variables[name].begin + slot * header.stride(name) if states else 0
        for state in states:
            data = np.asarray(state, ">f8").tobytes()
            classic.write_at(stream, offset, data)
            offset += len(data)
    if solver_state.NAME in header.variables:
        offset = header.variables[solver_state.NAME].begin + slot * header.stride(solver_state.NAME)
        classic.write_at(stream, offset, solver_state.packed(history.state).tobytes() or bytes(8))


def _read_tip(stream: BinaryIO, header: classic.Header, t_end: float) -> _Tip:
    """Where the file's run stands. A finished one stands at the end, also after a steady state."""
    stored = header.attributes
    history = History((t_end,), (np.zeros(0),))
    if not stored["finished"]:
        slot, states = stored["checkpoint_slot"], stored["checkpoint_states"]
        times, densities, *totals = (
            classic.read_rows(stream, header, name, range(slot, slot + 1))[0, :states]
            for name in _CHECKPOINT
            if name in header.variables
        )
        first = int(np.isnan(times[0]))
        past = tuple(times[first:].tolist()), tuple(densities[first:])
        error, kept = densities[0] if first else None, tuple(totals[0][first:]) if totals else ()
        history = History(*past, stored["checkpoint_next_step"], error, kept)
        if solver_state.NAME in header.variables:
            (row,) = classic.read_rows(stream, header, solver_state.NAME, range(slot, slot + 1))
            history = attrs.evolve(history, state=solver_state.unpacked(row) or None)
    return _Tip(
        header.sizes["time"] - stored["last_frame_provisional"],
        header.sizes["step"] - 1,
        int(classic.read_rows(stream, header, "iterations").sum(dtype=np.int64)),
        stored["seconds"],
        history,
        stored["unconverged_steps"],
    )


def _amendments(stored: Any, config: dict[str, Any], now: float) -> dict[str, str]:
    """The attributes to replace if a run goes on with other versions or another iteration limit."""
    limit, versions = json.loads(stored["config"]).get("max_iterations"), schema.versions()
    if (limit, json.loads(stored["versions"])) == (config.get("max_iterations"), versions):
        return {}
    line = f"Up to t = {now:g}: max_iterations {limit}, versions {stored['versions']}\n"
    history = stored.get("history", "") + line
    return {"config": json.dumps(config), "versions": json.dumps(versions), "history": history}
