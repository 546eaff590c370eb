from concurrent.futures import ThreadPoolExecutor

import pytest

from stream_mil._kafka.worker.state import WorkerState


def test_only_its_owner_replaces_a_snapshot():
    loop = WorkerState().loop
    before = loop.now
    loop.update(joined=True)
    with ThreadPoolExecutor(1) as other:
        with pytest.raises(RuntimeError, match="Another thread"):
            other.submit(loop.update, joined=False).result()
        assert (before.joined, loop.now.joined) == (False, True)
        loop.hand_over()
        other.submit(loop.update, is_fitter=True).result()
    assert loop.now.is_fitter


def test_the_warm_up_is_an_estimate_except_in_the_fitter():
    state = WorkerState()
    state.watcher.update(warmup_estimate=0.9)
    state.fitter.update(warmup_progress=0.4)
    assert state.warmup_progress == 0.9
    state.loop.update(is_fitter=True)
    assert state.warmup_progress == 0.4
