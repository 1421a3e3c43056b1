import threading
import time

import pytest

from longhippo.core.backends.cpu import parallel_map, use_threads


def test_nothing_still_runs_once_a_failure_is_raised():
    """Or it would write into a folder that the caller has just cleared away."""
    both_started = threading.Barrier(2)
    started = []
    ended = []

    def work(item):
        if item < 2:
            both_started.wait(10)
        if item == 0:
            raise OSError("full")
        started.append(item)
        time.sleep(0.2)
        ended.append(item)

    with use_threads(2), pytest.raises(OSError, match="full"):
        parallel_map(work, range(50))
    assert 1 in ended
    assert sorted(started) == sorted(ended)
    assert len(started) < 49, "what had not begun is dropped"
