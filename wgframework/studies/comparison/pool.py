"""Local worker processes, each of which can die alone.

`ProcessPoolExecutor` fails every pending call when one worker dies, and its spawned workers run the
user's script again. loky's leaves a helper process behind. Here each worker is a fresh interpreter
that one thread feeds through a pipe.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

_THREAD_SETTINGS = ("WGF_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerDied(RuntimeError):
    """The process ended in the middle of a call."""


class LocalPool:
    """`jobs` processes of `threads` threads each. Leaving its `with` block ends them at once."""

    def __init__(self, jobs: int, threads: int) -> None:
        self.threads = threads
        self._feeders = ThreadPoolExecutor(jobs, "wgframework-pool")
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False
        self._environment = os.environ | dict.fromkeys(_THREAD_SETTINGS, str(threads))
        self._environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Future[Any]:
        """Call an importable function in a worker. Its future raises `WorkerDied` if need be."""
        return self._feeders.submit(self._call, function, args)

    def _call(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        feeder = threading.get_ident()
        with self._lock:
            if self._closed:
                raise WorkerDied("the pool is closed")
            if feeder not in self._workers:
                self._workers[feeder] = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"import {__name__} as pool; pool.serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=self._environment,
                )
            worker: Any = self._workers[feeder]
        try:
            pickle.dump(pickle.dumps((function, args)), worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._lock:
                del self._workers[feeder]
            status = _end(worker)
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise WorkerDied(cause) from None

    def __enter__(self) -> "LocalPool":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self._feeders.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _end(worker)


def _end(worker: Any) -> int:
    for pipe in (worker.stdin, worker.stdout):
        with contextlib.suppress(OSError):
            pipe.close()
    return int(worker.wait())


def serve() -> None:
    """A worker's life: answer the calls that come in, until the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a user's code prints or reads must stay out of the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(requests))
        os._exit(1)  # also in the middle of a call, so that a killed parent leaves no orphan

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, args = pickle.loads(calls.get())
        answer = function(*args)
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()
