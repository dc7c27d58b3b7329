"""`--scheduler`, against a real scheduler and two worker processes that are started here, on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from command_line import KNOWN, in_empty_folder, outputs, refused, run, start, wait_until, write  # noqa: F401

from ebdeblur.jobs.parallel import cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path_factory):
    home = tmp_path_factory.mktemp("dask")  # not the client's folder, so that relative paths would fail
    contact, processes = home / "scheduler.json", []

    def launch(role, flags):
        common = f"--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 {flags}"
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common.split()]
        command += ["--scheduler-file", contact]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        launch("scheduler", "--port 0")
        for _ in range(2):
            launch("worker", "--nthreads 1 --no-nanny --local-directory .")
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            yield SimpleNamespace(
                address=address, client=client, scheduler=processes[0], workers=processes[1:]
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_killed_worker_loses_nothing_and_a_killed_scheduler_is_reported(dask):
    write(*(f"in/{index}.png" for index in range(9)))
    os.truncate("in/8.png", 500)
    line = f"restore in {KNOWN} --iterations 100 --tolerance 0 --json --out-dir"
    run(line, "local", code=1)
    pids = dask.client.run(os.getpid)

    with start(f"{line} remote --scheduler {dask.address}") as process:
        first = process.stdout.readline()
        busy = next(address for address, tasks in dask.client.processing().items() if tasks)
        next(worker for worker in dask.workers if worker.pid == pids[busy]).kill()
        assert len(list(Path("remote").glob("*.png"))) < 8
        reports = [json.loads(text) for text in [first, *process.stdout]]
        errors = process.stderr.read()

    assert process.returncode == 1
    assert errors.count("error:") == 1
    assert "8.png" in errors
    assert "Traceback" not in errors
    assert sorted(report["input"] for report in reports) == sorted(f"in/{index}.png" for index in range(8))
    assert len(dask.client.nthreads()) == 1
    assert outputs("remote") == outputs("local")

    dask.client.close()
    with start(f"{line} orphaned --scheduler {dask.address}") as process:
        process.stdout.readline()
        dask.scheduler.kill()
        errors = process.stderr.read()
    assert process.returncode == 1
    assert "the scheduler was lost" in errors
    assert "Traceback" not in errors


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    write("a.png")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in refused(
            f"restore a.png --scheduler {address}", code=1
        )
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "`cluster` extra" in refused(f"restore a.png --scheduler {address}")
