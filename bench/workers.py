"""Two Dask workers on loopback against two threads, and the size of a task. About five minutes.

python bench/workers.py
"""

import pickle
import time
from unittest import mock

import xarray as xr
from distributed import Client, LocalCluster
from timing import box

import savns_numba as sv
from savns_numba.execution.tally import RunningStatistics


def run(client, samples):
    began = time.perf_counter()
    result = sv.simulate(
        box(40), tau="1/3200", t_end=0.2, samples=samples, threads=2, client=client
    )
    return result, time.perf_counter() - began


if __name__ == "__main__":
    run(None, 2)
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster,
        Client(cluster) as client,
    ):
        for _ in range(2):
            here, threads = run(None, 3600)
            with mock.patch.object(
                RunningStatistics, "extend", autospec=True, side_effect=RunningStatistics.extend
            ) as merges:
                there, workers = run(client, 3600)
            xr.testing.assert_identical(here, there)
            print(
                f"two threads {threads:.1f} s, two workers {workers:.1f} s: "
                f"{workers / threads - 1:+.1%}, same bits"
            )
        block = max(
            (call.args[1] for call in merges.call_args_list),
            key=lambda tally: tally.stop - tally.start,
        )
        size = block.stop - block.start
        print(
            f"a task: {size} samples, {2 * workers * size / 3600:.2f} s, "
            f"{len(pickle.dumps(block)) / 1e3:.0f} kB back"
        )

        # Tasks of one step show the cost of the client and the scheduler, both in this process.
        with mock.patch("savns_numba.execution.cluster._block_size", lambda *_: size):
            busy = time.process_time()
            sv.simulate(box(40), tau="1/3200", t_end="1/3200", samples=500 * size, client=client)
        print(
            f"client and scheduler: {(time.process_time() - busy) / 500 * 1e3:.1f} ms of CPU a task"
        )
