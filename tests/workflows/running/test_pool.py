"""The workers, forked or started: they hold nothing of ours, and their death is seen."""

import fcntl
import os
import signal
from pathlib import Path

import pytest

from longhippo.workflows.running import pool
from longhippo.workflows.running.pool import Pool


@pytest.fixture(params=["forked", "started"])
def make_pool(request, monkeypatch, tmp_path):
    monkeypatch.setattr(pool, "can_fork", lambda: request.param == "forked")
    monkeypatch.setattr(pool, "HALVES", ())
    return lambda: Pool(1, 1, 4.0, tmp_path / "log")


def test_a_worker_holds_none_of_our_locks_and_prints_to_the_log(make_pool, tmp_path, capfd):
    lock = (tmp_path / "lock").open("w")
    fcntl.flock(lock, fcntl.LOCK_EX)
    with make_pool() as workers:
        assert workers.submit(os.write, 1, b"from the worker").result() == 15
        # As when we are killed: the lock goes only once every copy of the file is closed.
        lock.close()
        with (tmp_path / "lock").open("w") as again:
            fcntl.flock(again, fcntl.LOCK_EX | fcntl.LOCK_NB)
        pid = workers.submit(os.getpid).result()
    assert not Path(f"/proc/{pid}").exists()
    assert "from the worker" in (tmp_path / "log").read_text()
    assert "from the worker" not in capfd.readouterr().out


@pytest.mark.parametrize("make_pool", ["forked"], indirect=True)
def test_a_call_that_kills_its_workers_is_tried_twice_and_then_explained(make_pool):
    with make_pool() as workers:
        failure = workers.submit(signal.raise_signal, signal.SIGKILL).result()
    assert "signal 9" in failure.message
    assert "--mem-gb" in failure.message
