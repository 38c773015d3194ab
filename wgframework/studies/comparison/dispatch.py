"""Where the tasks run: in this process, in local workers, or on the caller's executor."""

import uuid
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from typing import Any

from wgframework.studies.comparison import shipping
from wgframework.studies.comparison.pool import LocalPool
from wgframework.studies.comparison.variants import Job
from wgframework.studies.comparison.worker import Run, work
from wgframework.support.arrays import count
from wgframework.support.compiled import thread_count
from wgframework.support.errors import InputError
from wgframework.support.limits import cores

Runs = Generator[tuple[str, Run], None, None]
# While no run ends, a Dask scheduler is looked at this often.
_WATCH_SECONDS = 1.0


def checked_executor(jobs: Any, executor: Any) -> tuple[int, Any]:
    """The number of local workers, and the executor; a Dask client stands for its own."""
    jobs = count(jobs, "jobs")
    if executor is None:
        return jobs, None
    if jobs > 1:
        raise InputError(f"jobs is {jobs} and there is an executor; give only one of the two.")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor is {executor!r:.80}; it must be a concurrent.futures executor or a Dask "
            "client. For local processes pass jobs=N."
        )
    return jobs, executor


def local_pool(jobs: int) -> LocalPool:
    """Workers that share out the threads that one large run would get here."""
    return LocalPool(jobs, max(min(thread_count(2**40), cores()) // jobs, 1))


def dispatch(tasks: Mapping[str, Job], jobs: int, executor: Any) -> Runs:
    """Each task's name and run, as it ends. Closing the generator drops what is pending."""
    if executor is not None:
        yield from _on(executor, tasks, 1)
    elif jobs > 1:
        with local_pool(jobs) as pool:
            yield from _on(pool, tasks, pool.threads)
    else:
        for name, task in tasks.items():
            yield name, work(task, None)


def _on(executor: Any, tasks: Mapping[str, Job], threads: int) -> Runs:
    parcels: dict[str, Job | bytes] = {}
    for name, task in tasks.items():
        try:
            parcels[name] = (
                task if isinstance(executor, ThreadPoolExecutor) else shipping.dumps(task)
            )
        except Exception as error:
            yield name, Run("failed", f"It cannot be sent to a worker: {error}. Run it serially.")
    lost: dict[str, BaseException] = {}
    yield from _round(executor, parcels, threads, lost)
    # Once more, and one at a time: a death may take innocent variants along, or come from outside.
    with LocalPool(1, threads) as spare:
        for name, cause in lost.items():
            if _is_cut_off(executor):
                yield name, Run("failed", "The Dask scheduler was lost. Start it, and run again.")
                continue
            again: dict[str, BaseException] = {}
            place = spare if isinstance(cause, BrokenExecutor) else executor
            yield from _round(place, {name: parcels[name]}, threads, again)
            if again:
                why = f"{type(again[name]).__name__}: {again[name]}"
                yield name, Run("failed", f"Its worker died or was lost, twice ({why}).")


def _is_cut_off(executor: Any) -> bool:
    """Whether this is a Dask executor that has lost its scheduler; its futures would never end."""
    return getattr(getattr(executor, "_client", None), "status", "running") != "running"


def _round(
    executor: Any, parcels: Mapping[str, Job | bytes], threads: int, lost: dict[str, BaseException]
) -> Runs:
    """`work` never raises, so a future that does has lost its worker; it is put into `lost`."""
    futures: dict[Future[Run], str] = {}
    try:
        for name, parcel in parcels.items():
            try:
                futures[executor.submit(work, parcel, threads, uuid.uuid4().hex)] = name
            except Exception as error:
                if not (isinstance(error, BrokenExecutor) or _is_cut_off(executor)):
                    raise
                lost[name] = error
        while futures:
            wait(futures, _WATCH_SECONDS, FIRST_COMPLETED)
            cut_off = _is_cut_off(executor)
            for future in [f for f in futures if cut_off or f.done()]:
                name = futures.pop(future)
                try:
                    run = future.result(timeout=0)
                except Exception as error:
                    lost[name] = error
                else:
                    yield name, run
    finally:
        for future in futures:
            future.cancel()
