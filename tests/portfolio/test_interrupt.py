"""An interrupt stops the workers, and doesn't wait for them."""

import multiprocessing
import time

import pytest

from glmreserve.portfolio import parallel


def test_an_interrupt_ends_busy_workers_and_a_later_run_works(tmp_path, monkeypatch):
    def slow(batch):
        (tmp_path / "started").touch()
        time.sleep(30)
        (tmp_path / "finished").touch()

    def interrupt(running, **options):
        while not (tmp_path / "started").exists() and not any(x.done() for x in running):
            time.sleep(0.01)
        raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    items = dict.fromkeys(range(8))
    monkeypatch.setattr(parallel, "worker_count", lambda n_jobs: 2)
    with monkeypatch.context() as patch:
        patch.setattr(parallel, "wait", interrupt)
        with pytest.raises(KeyboardInterrupt):
            parallel.run_each(slow, items, 2, None, False, "")
    assert [path.name for path in tmp_path.iterdir()] == ["started"]
    assert set(multiprocessing.active_children()) <= before

    names = parallel.run_each(lambda batch: [name for name, _ in batch], items, 2, None, False, "")
    assert list(names.values()) == list(range(8))
