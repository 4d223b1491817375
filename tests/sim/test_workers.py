"""Many recordings: in processes, on a cluster, with a bad one among them, and interrupted."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time

import pytest

from implantc.sim import replay
from implantc.sim._replay import cluster, workers
from implantc.sim._replay.saved_outcomes import Checkpoints
from support.bundles import contents
from support.detectors import write_recording
from support.tools import need_module

ENGINES = ["reference", "host"]


@pytest.fixture
def cohort(tmp_path):
    (tmp_path / "cohort").mkdir()
    for seed in range(6):
        write_recording(tmp_path / f"cohort/{seed}.edf", seed=seed)
    return tmp_path / "cohort"


def test_local_processes_write_the_same_report(tiny, cohort, tmp_path):
    replay(tiny, [cohort], engines=ENGINES, output=tmp_path / "one")
    replay(tiny, [cohort], engines=ENGINES, output=tmp_path / "two", jobs=2)
    assert contents(tmp_path / "one") == contents(tmp_path / "two")


def kill_a_busy_worker(local, killed):
    deadline = time.monotonic() + 120
    while not killed and time.monotonic() < deadline:
        for worker in list(local.scheduler.workers.values()):
            if worker.processing:
                os.kill(local.workers[worker.name].pid, signal.SIGKILL)
                killed.append(worker.name)
                break
        time.sleep(0.01)


def test_a_cluster_that_loses_a_worker_gives_the_same_result(tiny, cohort):
    need_module("distributed")
    from distributed import LocalCluster

    killed = []
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        killer = threading.Thread(target=kill_a_busy_worker, args=(local, killed), daemon=True)
        killer.start()
        spread = replay(tiny, [cohort], engines=ENGINES, scheduler=local.scheduler_address)
        killer.join()
    assert killed
    assert spread == replay(tiny, [cohort], engines=ENGINES)


def test_an_unreadable_file_is_reported_and_loses_nothing_else(cli, tiny, cohort, tmp_path):
    (cohort / "2.edf").write_bytes((cohort / "2.edf").read_bytes()[:300])
    outcome = cli("replay", tiny, cohort, "--engines", "host", "-o", tmp_path / "out", "--json")
    assert outcome.status == 2
    assert "2.edf" in outcome.err
    assert outcome.json["windows"] == 5 * 47
    assert len(list((tmp_path / "out").glob("*.csv"))) == 5


def test_an_interrupted_run_redoes_only_what_is_left_or_changed(
    tiny, cohort, tmp_path, monkeypatch
):
    run_task, started = workers.run_task, []

    def interrupt_the_fourth(task, advance):
        started.append(task.source.name)
        if len(started) == 4:
            raise KeyboardInterrupt
        return run_task(task, advance)

    monkeypatch.setattr(workers, "run_task", interrupt_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        replay(tiny, [cohort], output=tmp_path / "resumed")
    assert not (tmp_path / "resumed").exists()

    write_recording(cohort / "1.edf", seed=9)
    replay(tiny, [cohort], output=tmp_path / "resumed")
    assert started[4:] == ["1.edf", "3.edf", "4.edf", "5.edf"]
    replay(tiny, [cohort], output=tmp_path / "whole")
    assert contents(tmp_path / "resumed") == contents(tmp_path / "whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cohort", "resumed", "whole"]


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler without workers, in a process that a test may kill."""
    need_module("distributed")
    file = tmp_path / "scheduler.json"
    options = ["--host", "127.0.0.1", "--port", "0", "--scheduler-file", file]
    options += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", *options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not (file.is_file() and file.read_text().endswith("}")):
                assert process.poll() is None
                time.sleep(0.05)
            yield process, json.loads(file.read_text())["address"]
        finally:
            process.kill()


def test_a_cluster_without_workers_gets_a_sentence(cli, tiny, cohort, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "_WORKERLESS_SECONDS", 0)
    outcome = cli("replay", tiny, cohort, "--engines", "reference", "--scheduler", scheduler[1])
    assert outcome.status == 2
    assert "has no workers; waiting" in outcome.err
    assert outcome.err.count("has no workers; start some") == 1


def test_losing_the_scheduler_gets_a_sentence_and_keeps_what_was_finished(
    cli, tiny, cohort, scheduler, tmp_path, monkeypatch
):
    process, address = scheduler
    save = Checkpoints.save

    def save_and_kill(*arguments):
        save(*arguments)
        process.kill()

    monkeypatch.setattr(Checkpoints, "save", save_and_kill)
    command = "replay", tiny, cohort, "--engines", "reference", "-o", tmp_path / "out"
    options = ["--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", "--no-dashboard"]
    options += ["--dashboard-address", "127.0.0.1:0"]
    start = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options]
    with subprocess.Popen(start, stderr=subprocess.DEVNULL) as worker:
        try:
            outcome = cli(*command, "--scheduler", address)
        finally:
            worker.kill()
    assert outcome.status == 2
    assert outcome.err.count("was lost") == 1 and "Traceback" not in outcome.err
    again = cli(*command)
    assert again.status == 0
    assert re.search("Resuming: [1-5] of 6", again.err)
