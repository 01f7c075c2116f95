"""Chains on executors whose workers forget, fail or fork."""

import multiprocessing
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import vrnngp
from tests import samples
from tests.samples import SHORT, assert_same_draws
from vrnngp._run import executors


class Pool(ThreadPoolExecutor):
    """Calls ``before(task number, states)`` in each task, and counts the tables it is sent."""

    def __init__(self, before=lambda *_: None):
        super().__init__(2)
        self.before, self.tasks, self.tables = before, 0, 0

    def submit(self, work, name, kernel, states, *rest):
        self.tasks, self.tables = self.tasks + 1, self.tables + (kernel is not None)

        def task(number):
            self.before(number, states)
            return work(name, kernel, states, *rest)

        return super().submit(task, self.tasks)


def fit_on(pool, **options):
    with pool:
        return vrnngp.fit(*samples.small(), **SHORT, executor=pool, chains_per_task=2, **options)


@pytest.fixture(scope="module")
def local():
    return vrnngp.fit(*samples.small(), **SHORT)


def test_the_table_is_sent_once_and_blas_is_left_as_it_was(local):
    with threadpool_limits(2, "blas"):
        before, pool = threadpool_info(), Pool()
        assert_same_draws(fit_on(pool), local)
        assert threadpool_info() == before
    assert pool.tasks > pool.tables == 2
    assert not executors._held


def test_a_new_worker_gets_the_table_and_a_failed_leg_is_repeated(local):
    def before(number, _):
        if number == 3:
            executors._held.clear()
        if number == 8:
            raise ConnectionError

    pool = Pool(before)
    assert_same_draws(fit_on(pool), local)
    assert pool.tables > 4


def test_a_broken_executor_leaves_the_draws_and_a_checkpoint(local, tmp_path, monkeypatch):
    def before(_, states):
        if states.iteration[0] > 60:
            raise BrokenExecutor("a worker died")

    monkeypatch.setattr("vrnngp._run.loop.longest_leg", lambda _: 20)
    with pytest.warns(vrnngp.ConvergenceWarning, match=r"kept.*a worker died"):
        fit = fit_on(Pool(before), checkpoint=tmp_path / "run.nc")
    assert 0 < fit.num_draws == vrnngp.load(tmp_path / "run.nc").num_draws < 60
    assert_same_draws(fit.extend(60 - fit.num_draws, progress=False), local)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="cannot fork")
def test_a_forking_pool_is_refused(local):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with pytest.raises(ValueError, match=r"forks.*spawn"):
            vrnngp.fit(*samples.small(), executor=pool)
        with pytest.raises(ValueError, match=r"forks.*spawn"):
            local.extend(1, executor=pool, progress=False)
