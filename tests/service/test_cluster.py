"""The service on a real Dask cluster."""

import signal
import time

import pytest

import calib
from benchmarks.servers import Cluster, service, until
from calib.workers.cluster import DaskCluster
from tests.service.serving import CRASH, ENDLESS, QUICK, RESUMED, SLOW, reaches, status, submit, with_code

pytestmark = pytest.mark.system

OTHER_VERSION = "import calib; calib.__version__ = '0.0.1'"
OTHER_PARCELS = "from calib.workers import protocol; protocol.PARCEL_FORMAT = 7"
NO_CALIB = "import sys; sys.modules['calib'] = None"


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path / "cluster") as cluster:
        yield cluster


def problem(client):
    return client.get("/api/status").json()["problems"].get("workers", "")


def has_checkpoint(cluster, fit_id):
    return any(cluster.folder.glob(f"*/calib/{fit_id}/checkpoint.npz"))


def test_the_queue_outlasts_its_scheduler_and_health_tells_the_truth(cluster, bundled_run, cli):
    scheduler = cluster.scheduler()
    with service("store", "--scheduler", cluster.address) as (client, _):
        assert client.get("/health").status_code == 503 and "no worker" in problem(client)
        worker = cluster.worker()
        until(lambda: client.get("/health").json() == {"status": "ok"})
        running = submit(client, SLOW).json()["id"]
        until(lambda: has_checkpoint(cluster, running))
        assert status(client, running)["stage"] == "MCMC" and 0 < status(client, running)["progress"] < 1
        scheduler.end()
        worker.end()
        until(lambda: "No Dask scheduler answers" in problem(client))
        waiting = submit(client).json()["id"]
        time.sleep(12)  # after ten, Dask's own client is closed for good
        health = client.get("/health")
        assert (health.status_code, health.json()) == (503, {"status": "degraded", "problems": ["workers"]})
        assert status(client, waiting)["status"] == "queued"
        scheduler, worker = cluster.scheduler(), cluster.worker()
        until(lambda: status(client, running)["stage"] == RESUMED)
        reaches(client, waiting, "done")
        assert client.get(f"/api/fits/{running}/summary").json() == bundled_run("ecuador").summary
        assert client.get("/health").status_code == 200
    scheduler.end()
    # After a power cut, the service may be up before its scheduler.
    with service("store", "--scheduler", cluster.address) as (client, _):
        assert client.get("/health").status_code == 503


def test_a_mistyped_scheduler_is_refused_at_the_start(cli):
    assert "No Dask scheduler answers" in cli("serve", "--port", "0", "--scheduler", "tcp:/nowhere").err


@pytest.mark.parametrize("end", ["cancelled", "failed"])
def test_cancelling_and_the_time_limit_free_a_dask_worker(cluster, end):
    cluster.scheduler()
    cluster.worker()
    limit = "from calib.base import limits; limits.SERVICE_SECONDS = 2" if end == "failed" else ""
    with service("store", "--scheduler", cluster.address, env=with_code(limit)) as (client, _):
        endless = submit(client, ENDLESS).json()["id"]
        if end == "cancelled":
            until(lambda: has_checkpoint(cluster, endless))
            client.post(f"/api/fits/{endless}/cancel")
        assert ("stopped after" in (reaches(client, endless, end)["error"] or "")) == (end == "failed")
        following = submit(client).json()["id"]
        until(lambda: status(client, following)["progress"] or status(client, following)["finished"])
    # A fit that ran to its end would have removed this.
    assert any(cluster.folder.glob(f"*/calib/{endless}"))


def test_no_work_is_sent_while_a_worker_has_another_calib(cluster):
    strangers = {OTHER_VERSION: "has calib 0.0.1", OTHER_PARCELS: "parcel format 7", NO_CALIB: "has no calib"}
    cluster.scheduler()
    with service("store", "--scheduler", cluster.address) as (client, _):
        early, later = submit(client).json()["id"], []
        reaches(client, early, "running")
        for code, says in strangers.items():
            stranger = cluster.worker(with_code(code))
            until(lambda says=says: says in problem(client))
            later.append(submit(client).json()["id"])
            assert "Dask worker at tcp://" in problem(client) and status(client, later[-1])["status"] == "queued"
            assert stranger.poll() is None and status(client, early)["stage"] == "Waiting for a worker"
            stranger.end()
            until(lambda says=says: says not in problem(client))
        cluster.worker()
        for fit_id in (early, *later):
            reaches(client, fit_id, "done")


def test_a_job_that_kills_dask_workers_is_given_up(cluster):
    cluster.scheduler()
    env = with_code(CRASH.format(victim="os.getpid()"))
    with service("store", "--scheduler", cluster.address) as (client, _):
        deadly, after = (submit(client, job).json()["id"] for job in ("seed = 13\n" + QUICK, QUICK))
        for _ in range(4):
            assert cluster.worker(env).wait(120) == -signal.SIGKILL
        assert "died 4 times" in reaches(client, deadly, "failed")["error"]
        cluster.worker(env)
        reaches(client, after, "done")


def test_a_scheduler_without_calib_is_refused(cluster, cli):
    cluster.scheduler(with_code(NO_CALIB))
    assert "The Dask scheduler has no calib" in cli("serve", "--port", "0", "--scheduler", cluster.address).err


def test_a_batchs_fits_fail_when_its_scheduler_stays_away(cluster):
    scheduler = cluster.scheduler()
    workers = DaskCluster(cluster.address, patience=1)
    result = workers.submit(b"")
    scheduler.end()
    with pytest.raises(calib.InputError, match="No Dask scheduler answers"):
        result.result(60)
    workers.close()
