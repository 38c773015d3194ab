"""Streaming: whatever ends a run, its file opens, and resumes to the uninterrupted result."""

import errno
import itertools
import json
import multiprocessing
import os
import signal
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import wgframework as wg
from wgframework.files.results import classic, streaming

GRID = wg.Grid([(-3, 3)], [40])
START = np.exp(-((GRID.coordinates[0] - 1) ** 2))
STEPPING = {
    "jko": {"time_step": 0.05, "tolerance": 1e-6},
    "bdf2, sparse": {"time_step": 0.05, "tolerance": 1e-6, "scheme": "bdf2", "output_times": [0.2]},
    "adaptive, sparse": {"accuracy": 1e-2, "tolerance": 1e-6, "output_times": [0.1, 0.2]},
}


def run(store=None, start=START, grid=GRID, potential=lambda x: x**2, **options):
    options = {"t_end": 0.3} | (options if "accuracy" in options else {"time_step": 0.05} | options)
    energy = wg.Diffusion(1, 0.5) + wg.Potential(potential)
    return wg.gradient_flow(start, energy, grid, store=store, **options)


def interrupt_at(index):
    def observer(step):
        if step.index == index:
            raise KeyboardInterrupt

    return observer


def interrupted(file, index=3, **options):
    with pytest.raises(KeyboardInterrupt):
        run(wg.ResultFile(file), observers=interrupt_at(index), **options)


def assert_resumes(file, whole, **options):
    if file.exists():
        part, data = wg.load(file), xr.load_dataset(file, engine="netcdf4")
        assert part.converged != bool(part.message)
        assert not part.converged or part.times[-1] == 0.3
        np.testing.assert_array_equal(data.density, part.density)
        np.testing.assert_array_equal(part.density[:-1], whole.density[: len(part.times) - 1])
        np.testing.assert_equal(part.residuals, whole.residuals[: len(part.residuals)])
    flow = run(wg.ResultFile(file, resume=True), **options)
    assert flow.converged and wg.load(file).converged
    np.testing.assert_array_equal(flow.times, whole.times)
    np.testing.assert_allclose(flow.step_times, whole.step_times, rtol=1e-3)
    np.testing.assert_allclose(flow.density, whole.density, atol=1e-5)
    np.testing.assert_allclose(flow.momentum, whole.momentum, atol=1e-3)
    assert os.listdir(file.parent) == [file.name]


def fail_at(monkeypatch, number, fault, lasting=False):
    """Make one write go wrong half-way. The write to the first page cannot be split."""
    calls, write = itertools.count(), classic.write_at

    def faulty(stream, offset, data):
        call = next(calls)
        if call == number or (lasting and call > number and offset):
            if offset:
                write(stream, offset, bytes(data)[: len(bytes(data)) // 2])
            elif number % 2:
                write(stream, offset, data)
            fault()
        write(stream, offset, data)

    monkeypatch.setattr(classic, "write_at", faulty)
    return calls


def count_writes(monkeypatch, folder, options):
    with monkeypatch.context() as patch:
        calls = fail_at(patch, -1, None)
        run(wg.ResultFile(folder / "count.nc"), **options)
    (folder / "count.nc").unlink()
    return next(calls)


@pytest.fixture(autouse=True)
def quick_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("name", STEPPING)
def test_a_streamed_flow_is_the_flow_in_memory(name, tmp_path):
    whole, flow = run(**STEPPING[name]), run(wg.ResultFile(tmp_path / "a.nc"), **STEPPING[name])
    fields = ("times", "density", "momentum", "energy", "mass", "step_times", "iterations")
    for result in (flow, wg.load(tmp_path / "a.nc")):
        for field in (*fields, "mass_defect", "config", "converged", "message"):
            np.testing.assert_equal(getattr(result, field), getattr(whole, field))
        np.testing.assert_equal(tuple(result.residuals), whole.residuals)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize("name", STEPPING)
def test_a_run_killed_in_mid_write_resumes(name, tmp_path, monkeypatch):
    options, file = STEPPING[name], tmp_path / "a.nc"
    monkeypatch.setattr(streaming, "CHECKPOINT_SECONDS", 0.0)
    whole, writes = run(**options), count_writes(monkeypatch, tmp_path, options)

    def doomed(number):
        fail_at(monkeypatch, number, lambda: os.kill(os.getpid(), signal.SIGKILL))
        run(wg.ResultFile(file), **options)

    reached = set()
    for number in np.linspace(3, writes - 1, 8).astype(int):
        child = multiprocessing.get_context("fork").Process(target=doomed, args=(number,))
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        reached.add(wg.load(file).iterations.size if file.exists() else None)
        assert_resumes(file, whole, **options)
        file.unlink()
    assert len(reached) >= 5  # more than the frames: checkpoints lie between them


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_an_interrupt_or_a_full_disk_at_any_write_loses_nothing(error, tmp_path, monkeypatch):
    options, file = STEPPING["bdf2, sparse"], tmp_path / "a.nc"
    whole = run(**options)

    def fault():
        raise error

    for number in range(0, count_writes(monkeypatch, tmp_path, options), 7):
        with monkeypatch.context() as patch:
            fail_at(patch, number, fault, lasting=isinstance(error, OSError))
            try:
                assert run(wg.ResultFile(file), **options).converged  # it only failed to trim
            except type(error) as raised:
                assert raised is error or "resume" in str(raised)
        assert_resumes(file, whole, **options)
        file.unlink()


def test_an_interrupted_run_ends_with_its_last_state(tmp_path):
    options, file = STEPPING["bdf2, sparse"], tmp_path / "a.nc"
    interrupted(file, 2, **options)
    part = wg.load(file)
    assert not part.converged and "KeyboardInterrupt" in part.message
    assert part.times.tolist() == [0, 0.1] and np.isnan(part.momentum[-1]).all()
    mapped = streaming.read_result(file, 0)
    assert_resumes(file, run(**options), **options)
    np.testing.assert_array_equal(mapped.density, part.density)


def test_a_failed_solve_resumes_with_more_iterations(tmp_path):
    file = tmp_path / "a.nc"
    with pytest.raises(wg.ConvergenceError) as failure:
        run(wg.ResultFile(file), max_iterations=2)
    assert wg.load(file).message == str(failure.value) and not wg.load(file).converged
    assert failure.value.result.times.tolist() == [0]
    assert_resumes(file, run(), max_iterations=5000)
    assert wg.load(file).config["max_iterations"] == 5000
    assert "max_iterations 2," in xr.load_dataset(file).history


def test_an_unconverged_step_is_remembered_after_a_resume(tmp_path):
    file = tmp_path / "a.nc"
    interrupted(file, max_iterations=2, on_failure="warn")
    for _ in range(2):
        with pytest.raises(wg.ConvergenceError, match="did not converge"):
            run(wg.ResultFile(file, resume=True))
        assert not wg.load(file).converged


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    file, options = tmp_path / "a.nc", {"t_end": 30, "time_step": 0.5, "steady_state": 1e-2}
    first = run(wg.ResultFile(file, resume=True), **options)
    before = file.read_bytes()
    again = run(wg.ResultFile(file, resume=True), **options)
    assert again.converged and "steady state" in again.message and file.read_bytes() == before
    np.testing.assert_array_equal(again.density, first.density)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time_step": 0.1}, "time_step was 0.05 and is now 0.1"),
        ({"t_end": 0.4}, "t_end"),
        ({"scheme": "bdf2"}, "scheme"),
        ({"grid": wg.Grid([(-3, 3)], [40], periodic=True)}, "periodic"),
        ({"start": START * (1 + 1e-8)}, "initial density"),
        ({"potential": lambda x: x**2 + 1e-6 * (x > 2.9)}, "other values"),
    ],
)
def test_a_changed_problem_is_refused(change, cause, tmp_path):
    file = tmp_path / "a.nc"
    interrupted(file)
    before = file.read_bytes()
    with pytest.raises(wg.InputError, match=f"has changed.*{cause}"):
        run(wg.ResultFile(file, resume=True), **change)
    assert file.read_bytes() == before and os.listdir(tmp_path) == ["a.nc"]


def test_a_changed_mobility_is_refused(tmp_path, monkeypatch):
    interrupted(tmp_path / "a.nc")
    monkeypatch.setattr(wg.NewtonProx, "mobility", lambda self, density: 2 * density)
    with pytest.raises(wg.InputError, match="mobility gives other values"):
        run(wg.ResultFile(tmp_path / "a.nc", resume=True))


def test_files_are_not_overwritten_unasked_nor_shared(tmp_path):
    file = tmp_path / "a.nc"
    run().save(file)
    with pytest.raises(wg.InputError, match="exists already"):
        run(wg.ResultFile(file))
    with pytest.raises(wg.InputError, match="not streamed"):
        run(wg.ResultFile(file, resume=True))
    with pytest.raises(wg.InputError, match="choose one"):
        wg.ResultFile(file, resume=True, overwrite=True)

    def rival(step):
        assert wg.load(file).times[-1] == step.time
        for keyword in ("resume", "overwrite"):
            with pytest.raises(wg.InputError, match="another run"):
                run(wg.ResultFile(file, **{keyword: True}))
        with pytest.raises(wg.InputError, match="another run"):
            wg.load(file).save(file, overwrite=True)

    assert run(wg.ResultFile(file, overwrite=True), t_end=0.1, observers=rival).converged


def test_a_file_moved_into_its_place_is_not_written_to(tmp_path):
    file, other = tmp_path / "a.nc", tmp_path / "b.nc"
    other.write_text("precious")
    with pytest.raises(wg.InputError, match="has replaced"):
        run(wg.ResultFile(file), observers=lambda step: other.replace(file))
    assert file.read_text() == "precious"


def test_the_file_grows_past_its_first_room(tmp_path, monkeypatch):
    class Long(wg.BDF2):
        order = 4  # a longer history

    monkeypatch.setattr(streaming, "_LEAST_ITERATIONS", 32)
    options = {"scheme": Long(), "time_step": 0.01, "tolerance": 1e-6}
    interrupted(tmp_path / "a.nc", 20, **options)
    assert_resumes(tmp_path / "a.nc", run(**options), **options)
    assert json.loads(xr.load_dataset(tmp_path / "a.nc").config)["time_step"] == 0.01


def test_ten_times_the_steps_take_the_same_memory(tmp_path):
    grid, peaks = wg.Grid([(-3, 3)], [1000]), []
    start = np.exp(-(grid.coordinates[0] ** 2))
    for steps in (2, 30, 300):  # the first run takes the imports
        tracemalloc.start()
        store = wg.ResultFile(tmp_path / f"{steps}.nc")
        flow = run(store, start, grid, t_end=steps * 0.002, time_step=0.002)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.05 * (flow.density.nbytes + flow.momentum.nbytes)
