import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import threadpoolctl

import wgframework as wg
from wgframework.cli import main
from wgframework.extension.registry.registry import components

PLUGIN = '''
import functools

import attrs
import wgframework as wg


@functools.cache
def exponent():
    return 3


@attrs.frozen
class Crowding(wg.Energy):
    """E = (strength/3)·∫ρ³."""

    strength: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))

    @functools.cached_property
    def factor(self):
        return self.strength / exponent()

    def value(self, density, geometry):
        return self.factor * geometry.integrate(density**3)

    def first_variation(self, density, geometry):
        return self.strength * density**2


@attrs.frozen(eq=False)
class Line(wg.Geometry):
    """A field and cached properties, each of which overrides a property of the base."""

    shape: tuple

    @functools.cached_property
    def coordinates(self):
        return wg.Grid([(0, 3.141592653589793)], self.shape).coordinates

    @functools.cached_property
    def graph(self):
        return wg.Grid([(0, 3.141592653589793)], self.shape).graph


class Eager(wg.JKO):
    @functools.cached_property
    def weight(self):
        return 1.5

    def advance(self, times, densities, time_step, solver):
        print("printing must not disturb a worker")
        return solver.solve(densities[-1], time_step, weight=self.weight)


@wg.hookimpl
def wgframework_components():
    return {"crowding": Crowding, "eager": Eager, "line": Line}
'''


class Fatal(wg.JKO):
    def advance(self, *_):
        os._exit(7)


class Spy(wg.JKO):
    def advance(self, times, densities, time_step, solver):
        blas = max(library["num_threads"] for library in threadpoolctl.threadpool_info())
        warnings.warn(f"{os.getpid()} {os.environ['WGF_THREADS']} {blas}", stacklevel=1)
        return solver.solve(densities[-1], time_step)


@pytest.fixture
def variants(tmp_path, monkeypatch):
    """With a lambda, and with components from a plugin file that no worker can read."""
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)  # the workers must set their own
    for name in ("_entries", "files", "_origins"):
        components.entries()
        monkeypatch.setattr(components, name, getattr(components, name).copy())
    file = tmp_path / "crowds.py"
    file.write_text(PLUGIN)
    components.load_file(file)
    file.unlink()
    slope = 0.3
    yield {
        "lambda": {"energy": wg.Diffusion() + wg.Potential(lambda x: slope * np.sin(x))},
        "plugin": {"energy": {"type": "crowding", "strength": 2}, "scheme": "eager"},
        "geometry": {"geometry": {"type": "line", "shape": (24,)}},
        "short": {"max_iterations": 2},
        "unfit": {"scheme": "bdf2", "inner_steps": 3},
    }
    del sys.modules["wgframework_plugin_crowds"]


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    from dask import config

    # Dask opens a port for HTTP even without a dashboard; that too stays on loopback.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_port=0,
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address=None,
            silence_logs=100,
            **local,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        ours = psutil.Process(), *psutil.Process().children()
        sockets = [socket for process in ours for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        yield connected


def assert_same_numbers(comparison, serial):
    assert [row.status for row in serial] == ["ok", "ok", "ok", "unconverged", "incompatible"]
    for wanted in serial:
        row = comparison[wanted.name]
        for score in ("status", "note", "error", "iterations", "mass_defect", "min_density"):
            assert getattr(row, score) == getattr(wanted, score)
        if wanted.result is not None:
            np.testing.assert_array_equal(row.result.density, wanted.result.density)
            assert row.result.config == wanted.result.config


@pytest.mark.parametrize("place", ["jobs", "dask"])
def test_workers_give_the_serial_numbers_and_a_death_costs_one_row(
    place, heat, mode, variants, tmp_path, request, monkeypatch
):
    where = {"jobs": 2} if place == "jobs" else {"executor": request.getfixturevalue("client")}
    monkeypatch.setenv("WGF_THREADS", "2")
    children = set(psutil.Process().children())
    first, *rest = variants.items()
    mixed = dict([first, ("fatal", {"scheme": Fatal()}), *rest, ("spy", {"scheme": Spy()})])
    comparison = heat(variants=mixed, exact=mode, folder=tmp_path, **where)

    assert_same_numbers(comparison, heat(variants=variants, exact=mode))
    assert comparison["fatal"].status == "failed" and "worker died" in comparison["fatal"].note
    _, process, *threads = comparison["spy"].note.split()
    assert int(process) != os.getpid() and threads == ["1", "1"]
    kept = heat(variants=variants, exact=mode, folder=tmp_path)
    assert [row.kept for row in kept] == [True] * 4 + [False]
    assert place == "dask" or set(psutil.Process().children()) <= children


def test_the_command_reaches_a_dask_scheduler(client, variants, tmp_path, capsys):
    (tmp_path / "p.toml").write_text("""
        grid = {bounds = [[0, 3]], shape = [16]}
        initial = {expression = "2 + cos(x)"}
        energy = [{type = "crowding"}]
        time = {end = 0.1, step = 0.1}
        compare.choices.scheme = ["jko", "eager"]
    """)
    command = ["compare", str(tmp_path / "p.toml"), "--out", str(tmp_path)]
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    # The plugin prints where it runs, which is not here.
    assert "disturb" not in capsys.readouterr().out


def test_threads_give_the_serial_numbers_and_restore_the_limits(heat, mode, variants, monkeypatch):
    monkeypatch.setenv("WGF_THREADS", "2")
    with ThreadPoolExecutor(2) as executor:
        comparison = heat(variants=variants, exact=mode, executor=executor)
    assert_same_numbers(comparison, heat(variants=variants, exact=mode))
    assert os.environ["WGF_THREADS"] == "2"


def test_a_broken_process_pool_costs_no_pending_variant(heat):
    lock = threading.Lock()
    variants = {
        "fatal": {"scheme": Fatal()},
        "pending": {},
        "unsendable": {"energy": wg.Potential(lambda x: x + lock.locked())},
    }
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        fatal, pending, unsendable = heat(variants=variants, executor=executor)
    assert "exit status 7" in fatal.note and pending.status == "ok"
    assert unsendable.status == "failed" and "cannot be sent" in unsendable.note
