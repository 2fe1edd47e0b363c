import os
import signal

import numpy as np
import pytest

import mgbopt as mg

from samples import arrays, assert_identical

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_identical_results_even_when_a_worker_is_lost(client, recwarn):
    data = arrays(60_000, states=6)
    local, executor = mg.compute_indices(*data, discount=0.9), client.get_executor()
    assert_identical(local, mg.compute_indices(*data, discount=0.9, executor=executor))
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    victims, killed_at = list(client.run(os.getpid).values())[:1], []

    def kill_a_worker(done, total):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_at.append(done / total)

    data = data[0][::-1], data[1][::-1]
    survived = mg.compute_indices(*data, discount=0.9, executor=executor, progress=kill_a_worker)
    assert killed_at[0] < 0.5
    np.testing.assert_array_equal(survived.values[::-1], local.values)
    assert (survived.verdicts[::-1] == local.verdicts).all()
    assert not [warning for warning in recwarn if warning.category is mg.WorkerWarning]


def test_a_cluster_simulates_the_same_runs(client):
    fleet = mg.Fleet([mg.models.age_of_information()], 3, [10])
    local, remote = (
        mg.simulate(fleet, "knapsack", horizon=100, runs=6, executor=e) for e in (None, client.get_executor())
    )
    np.testing.assert_array_equal(local.costs, remote.costs)


@pytest.mark.parametrize("event", ["close", "restart"])
def test_a_cluster_that_goes_away_leaves_the_work_to_this_process(client, event, monkeypatch):
    monkeypatch.setattr("mgbopt.support.parallel._SENT_AHEAD", 2)  # so that work is left to be refused
    data, pending = arrays(60_000, states=6), [client.cluster.close if event == "close" else client.restart]

    def interfere(done, total):
        if pending:
            pending.pop()()

    with pytest.warns(mg.WorkerWarning):
        survived = mg.compute_indices(*data, discount=0.9, executor=client.get_executor(), progress=interfere)
    assert_identical(survived, mg.compute_indices(*data, discount=0.9))
