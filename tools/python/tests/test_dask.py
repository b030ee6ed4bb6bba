import os
import signal
import threading
import time

import linewave
import numpy as np
import pytest
from distributed import Client, LocalCluster
from test_interrupts import ENDLESS, interrupted


@pytest.fixture(scope="module")
def client():
    # Even with the dashboard off, Dask serves its status pages, by default on every interface.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=3, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def counts(curves):
    return [(point["bits"], point["bit_errors"], point["ber_high"]) for point in curves.points]


@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": ["stlc-sm", "alamouti"], "snr": [0, 12], "errors": 2000},
        {"fidelity": "waveform", "fec": "conv", "snr": 4, "errors": 20},
        {"codebook": np.eye(4).reshape(4, 2, 2), "channel": [[1, 0.5j], [0.2, -1]], "snr": 8, "errors": 500},
        {"scheme": ["stlc-sm", "sm"], "snr": 60, "sampling": "importance", "precision": 0.03},
        {"scheme": "alamouti", "channel": np.exp(1j * np.arange(20)).reshape(5, 2, 2), "snr": 3},
    ],
)
def test_a_cluster_gives_the_local_counts(client, settings):
    assert counts(linewave.sweep(client=client, **settings)) == counts(linewave.sweep(**settings))


def test_a_worker_is_sent_the_files_of_correlations(client, tmp_path):
    np.save(tmp_path / "correlation.npy", [[1, 0.5j], [-0.5j, 1]])
    settings = {"snr": 5, "tx_corr_file": tmp_path / "correlation.npy", "rx_corr_file": tmp_path / "correlation.npy"}
    assert counts(linewave.sweep(client=client, **settings)) == counts(linewave.sweep(**settings))


def test_ctrl_c_frees_the_cluster(client):
    interrupted(lambda: linewave.sweep(client=client, **ENDLESS), after_seconds=1)
    assert counts(linewave.sweep(client=client, snr=5)) == counts(linewave.sweep(snr=5))


def test_the_death_of_a_busy_worker_changes_nothing(client):
    killed, processes = [], client.run(os.getpid)

    def kill_a_busy_worker():
        time.sleep(0.3)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            time.sleep(0.01)
        os.kill(processes[busy[0]], signal.SIGKILL)
        killed.append(busy[0])

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    settings = {"scheme": "alamouti", "snr": 12, "errors": 1e9, "max_bits": 5e8}
    spread = linewave.sweep(client=client, **settings)
    assert killed and killed[0] not in client.nthreads()
    assert counts(spread) == counts(linewave.sweep(**settings))


def test_functions_and_grids_travel_to_the_workers(client):
    x = np.array([1, 1j, -1j, -1]).reshape(4, 1, 1)
    settings = {
        "codebook": x,
        "snr": 5,
        "vary": {"csi_error": [0, 0.1]},
        "precoder": lambda h, noise: h[:, 0, :, None].conj(),
        "channel": lambda rng, count: rng.standard_normal((count, 2, 1)),
        "detector": {"ML": "ml", "first": lambda y, g, noise: abs(y[:, :1, 0] - g[:, 0] * x[:, 0, 0]).argmin(axis=1)},
    }
    assert counts(linewave.sweep(client=client, **settings)) == counts(linewave.sweep(**settings))
    with pytest.raises(ZeroDivisionError):
        linewave.sweep(client=client, snr=5, detector=lambda y, g, noise: 1 // 0)


def test_a_task_that_fails_once_is_run_again(client, tmp_path):
    def channel(rng, count):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("once")
        return rng.standard_normal((count, 2, 2))

    spread = linewave.sweep(client=client, snr=5, channel=channel)
    assert counts(spread) == counts(linewave.sweep(snr=5, channel=channel))
