"""Limited jobs, full disks, narrow terminals, lost schedulers, and mapped files on Windows."""

import errno
import io
import os
import sys
import threading

import numba.core.caching
import numpy as np
import psutil
import pytest
from PIL import Image
from scipy import sparse

import wgframework as wg
from wgframework.cli import main
from wgframework.files.results import classic
from wgframework.support import compiled, limits
from wgframework.support.linear import factorisation

GRID = wg.Grid([(0, 1)], [16])
HEAT = (1 + GRID.coordinates[0], wg.Diffusion(), GRID)


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "1000000", "job/step/memory.max": "max", "job/cpu.max": "50 100"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "1000000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_control_groups_limit_memory_and_cores(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    for name in ("_memory", "_quota"):
        monkeypatch.setattr(limits, name, getattr(limits, name).__wrapped__)
    monkeypatch.delenv("WGF_THREADS", raising=False)
    assert limits._memory() == 10**6 and compiled.thread_count(10**9) == 1
    with pytest.raises(wg.InputError, match="this process may use"):
        wg.Grid([(0, 1)], [10**5])


def test_ulimit_limits_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (10**6 if kind == resource.RLIMIT_AS else -1, -1)
    )
    assert limits._memory.__wrapped__() == 10**6


@pytest.mark.parametrize("error", [MemoryError(), OSError("out of memory when reading image file")])
def test_a_failed_allocation_is_no_damaged_image(error, tmp_path, monkeypatch):
    Image.new("L", (4, 4), 9).save(tmp_path / "a.png")
    monkeypatch.setattr(Image.Image, "convert", failing(error))
    with pytest.raises(wg.InputError, match="Memory ran out"):
        wg.read_density(tmp_path / "a.png")


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_a_failed_factorisation_is_no_nan(error, monkeypatch):
    monkeypatch.setattr(factorisation, "splu", failing(error))
    with pytest.raises(MemoryError, match="Memory ran out"):
        factorisation.factorise(sparse.eye_array(3), singular=False)


def test_commands_write_to_cp1252(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'grid = {bounds = [[0, 3]], shape = [16]}\ninitial = {expression = "2 + cos(x)"}\n'
        'energy = [{type = "diffusion"}]\ntime = {end = 0.1, step = 0.1}\n'
        'compare.variants."ρ₂ ≥ 中" = {scheme = "jko"}',
        encoding="utf-8",
    )
    monkeypatch.setattr("wgframework.studies.comparison.report._plots", lambda *_: [])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["check", "diffusion"]) == main(["compare", "p.toml"]) == 0
    assert "rho2 >= ?" in sys.stdout.buffer.getvalue().decode("cp1252")


def test_a_failed_write_names_its_file(tmp_path, monkeypatch):
    comparison = wg.compare(*HEAT, t_end=0.1, choices={"time_step": [0.1]})
    monkeypatch.setattr(type(tmp_path), "write_bytes", failing(OSError(errno.ENOSPC, "No space")))
    with pytest.raises(OSError, match=r"table\.csv cannot be written: No space"):
        comparison.write_csv(tmp_path / "table.csv")


def test_a_full_cache_folder_costs_only_the_cache(monkeypatch):
    full = failing(OSError(errno.ENOSPC, "No space"))
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", full)
    assert compiled.kernel(lambda x: 2 * x)(21) == 42


def test_for_windows_no_flow_maps_the_file_that_a_later_run_replaces(tmp_path, monkeypatch):
    monkeypatch.setattr(classic, "MAP_COPIES", True)
    replace = os.replace

    def as_on_windows(source, target):
        assert str(target) not in [region.path for region in psutil.Process().memory_maps()]
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    first, _ = (
        wg.gradient_flow(
            *HEAT, t_end=end, time_step=0.05, store=wg.ResultFile(tmp_path / "a.nc", overwrite=True)
        )
        for end in (0.1, 0.2)
    )
    in_memory = wg.gradient_flow(*HEAT, t_end=0.1, time_step=0.05)
    np.testing.assert_array_equal(first.density, in_memory.density)
    assert not first.density.flags.writeable


def test_a_lost_scheduler_ends_a_comparison_and_keeps_its_finished_rows(tmp_path):
    distributed = pytest.importorskip("distributed")
    shared = {"t_end": 0.1, "folder": tmp_path}
    wg.compare(*HEAT, choices={"time_step": [0.1]}, **shared)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    from dask import config

    with (
        config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard": False}, silence_logs=100, **local
        ) as cluster,
        distributed.Client(cluster.scheduler_address, set_as_default=False, timeout=1) as client,
    ):
        threading.Timer(0.5, lambda: cluster.sync(cluster.scheduler.close)).start()
        kept, lost = wg.compare(
            *HEAT, choices={"time_step": [0.1, 0.05]}, executor=client, **shared
        )
    assert (kept.status, lost.status) == ("ok", "failed") and "scheduler was lost" in lost.note
