import logging
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import hsphr
from hsphr.jobs import cluster
from hsphr.jobs.reporter import Reporter
from tests.hsphr.jobs.planted import saved_field

SETTINGS = {"tile_px": 110, "ccf": False, "iterations": 60, "progress": False}


def start(workers, processes):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp",
        host="127.0.0.1",
        memory_limit="8GB",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


@pytest.mark.slow
def test_a_worker_killed_with_a_tile_in_hand_changes_nothing(source):
    here = hsphr.reconstruct(source, **SETTINGS)  # first, or each worker may compile for itself
    with start(2, processes=True) as dask, ThreadPoolExecutor(1) as thread:
        address = dask.scheduler_address
        running = thread.submit(hsphr.reconstruct, source, scheduler=address, **SETTINGS)
        while not (busy := [w for w in list(dask.scheduler.workers.values()) if w.processing]):
            with pytest.raises(TimeoutError):
                running.result(timeout=0.01)
        [nanny] = [n for n in dask.workers.values() if n.worker_address == busy[0].address]
        psutil.Process(nanny.pid).kill()
        shared = running.result()
    np.testing.assert_array_equal(shared.field, here.field)


@pytest.mark.slow
def test_arrays_in_memory_and_several_inputs_reach_the_workers(cli, source, planted, tmp_path):
    here = hsphr.reconstruct(source, iterations=3, tile_px=110, progress=False).field
    (tmp_path / "bad.npz").write_bytes(b"not an archive")
    with start(2, processes=False) as dask:
        address = dask.scheduler_address
        sent = hsphr.reconstruct(planted[0], iterations=3, tile_px=110, scheduler=address)
        flags = ("--iterations", 3, "--tile-px", 110, "--scheduler", address)
        pattern = tmp_path / "{name}-result.npz"
        done = cli("reconstruct", tmp_path / "bad.npz", source, "-o", pattern, *flags)
    assert "1 of 2 inputs failed" in done.err
    np.testing.assert_array_equal(sent.field, here)
    np.testing.assert_array_equal(saved_field(tmp_path / "input-result.npz"), here)


def test_a_local_cluster_listens_on_loopback_alone_and_leaves_nothing_running(require):
    def listening():
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in family for each in process.net_connections()]
        return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}

    with socket.create_server(("127.0.0.1", 0)):
        require(listening(), "a system that lists a process's sockets, which Wine does not")
    before = listening()
    with cluster.connect("local", 8 * 10**9, Reporter(print, print)) as local:
        assert local.workers().slots == 1
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
    assert listening() <= before


@pytest.mark.slow
def test_a_script_with_no_main_guard_can_start_a_local_cluster(source, tmp_path):
    script = tmp_path / "analyse.py"
    call = f"hsphr.reconstruct({source.name!r}, scheduler='local', iterations=1)"
    script.write_text(f"import hsphr\nprint('once')\nprint({call}.shape)", encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["once", "(2, 72, 168)"]


def test_a_cluster_without_workers_is_given_up_on(cli, source, out, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_PATIENCE_S", 0.1)
    with start(0, processes=False) as dask:
        done = cli("reconstruct", source, "-o", out, "--scheduler", dask.scheduler_address)
    assert "no worker" in done.err


def test_an_address_where_nothing_listens(cli, source, out, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*reserved.getsockname())
        done = cli("reconstruct", source, "-o", out, "--scheduler", address)
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert "No Dask scheduler answers" in done.err


def test_without_dask_the_flag_says_what_to_install(cli, source, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "dask[distributed]" in cli("reconstruct", source, "-o", out, "--scheduler", "local").err


def test_a_link_that_the_workers_lack_makes_the_pixels_travel(source, tmp_path, make_link):
    """As a drive letter that is mapped only here: what it leads to, they do have."""
    link = tmp_path / "mapped"
    make_link(link, source.parent)

    class WorkersElsewhere:
        status = "running"

        def run(self, look, path):
            return {"worker": None if path.startswith(str(link)) else look(path)}

    workers = cluster.Cluster(WorkersElsewhere(), None, None)
    assert workers.can_read(source)
    assert not workers.can_read(link / source.name)
