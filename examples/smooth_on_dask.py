"""Runs a stencil on the blocks of an array, in two worker processes, and holds that against one call on all of it.

    pip install "dask[array,distributed]"
    python examples/smooth_on_dask.py

For a real cluster, give `Client` its scheduler's address, and give `load` the `cpu` of its oldest machine.
"""

from pathlib import Path

import dask.array as da
import numpy as np
import tessera
from distributed import Client, LocalCluster


def main() -> None:
    smooth = tessera.load(Path(__file__).with_name("smooth.tes")).main
    plate = np.random.default_rng(0).random((600, 500))
    # Each block is sent with a rim as wide as the halo, and the rim of its result is cut off.
    blocks = da.from_array(plate, chunks=(200, 250))
    smoothed = blocks.map_overlap(smooth, depth=smooth.halo, boundary="none", dtype=plate.dtype)

    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=no_dashboard) as cluster,
        Client(cluster) as client,
    ):
        result, workers = smoothed.compute(), len(client.nthreads())
    np.testing.assert_array_equal(result, smooth(plate))
    print(f"halo {smooth.halo}: {blocks.npartitions} blocks on {workers} workers agree with one process")


if __name__ == "__main__":
    main()
