"""The real service and a real Dask cluster on loopback, for benchmarks and tests. Both are killed afterwards."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import httpx
import psutil

from calib.workers.start import NICENESS

Found = TypeVar("Found")


def until(condition: Callable[[], Found], seconds: float = 180) -> Found:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"This did not happen in {seconds} s.")
        time.sleep(0.05)
    return found


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Process(subprocess.Popen):
    """Its messages go to a file, as a pipe that nobody reads would fill."""

    def __init__(self, *words: str, folder: Path | None = None, env: Mapping[str, str] | None = None) -> None:
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115
        super().__init__([sys.executable, *words], cwd=folder, env=os.environ | dict(env or {}), stderr=self._log)

    @property
    def said(self) -> str:
        return Path(self._log.name).read_text(encoding="utf-8")

    def end(self) -> None:
        self.kill()
        self.wait()

    def fit_workers(self) -> list[psutil.Process]:
        """Of a service: its children that run at the lowest priority."""
        found = []
        for child in psutil.Process(self.pid).children():
            with suppress(psutil.Error):
                if child.nice() >= min(psutil.Process(self.pid).nice() + NICENESS, 19) and child.status() != "zombie":
                    found.append(child)
        return found


@contextmanager
def service(
    store: Path | str, *options: str, env: Mapping[str, str] | None = None
) -> Iterator[tuple[httpx.Client, Process]]:
    port = () if "--port" in options else ("--port", "0")
    process = Process("-m", "calib", "serve", *port, "--store", str(store), *options, env=env)
    try:
        until(lambda: "http://" in process.said or process.poll() is not None)
        if (address := re.search(r"http://[\d.:]+", process.said)) is None:
            raise RuntimeError(process.said)
        with httpx.Client(base_url=address[0], timeout=300, trust_env=False) as client:
            yield client, process
    finally:
        process.end()


class Cluster:
    """It lives in a folder of its own, and its scheduler comes back at the same address."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._port = folder, free_port()
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.processes: list[Process] = []
        folder.mkdir(exist_ok=True)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *error: object) -> None:
        for process in self.processes:
            process.end()

    def _start(self, *words: str, env: Mapping[str, str] | None) -> Process:
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        self.processes.append(Process("-m", "dask", *words, *local, folder=self.folder, env=env))
        return self.processes[-1]

    def scheduler(self, env: Mapping[str, str] | None = None) -> Process:
        process = self._start("scheduler", "--port", str(self._port), env=env)
        until(lambda: "Scheduler at" in process.said or process.poll() is not None)
        return process

    def worker(self, env: Mapping[str, str] | None = None) -> Process:
        options = ("--nthreads", "1", "--no-nanny", "--local-directory", str(self.folder))
        return self._start("worker", self.address, *options, env=env)
