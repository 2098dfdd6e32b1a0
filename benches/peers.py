"""Our whole process beside the persistence call alone of three peers.

usage: benches/run peers [FOLDER of point clouds as *.txt]
"""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import gph
import gudhi
import numpy as np
import redzed_tda
import ripser
from common import Array, bars, circle, run, table, with_outliers
from scipy.spatial import KDTree, distance_matrix

PATIENCE = 20  # seconds
PEERS: dict[str, Callable[[Array], Array]] = {
    "RedZeD": lambda times: redzed_tda.rips(times, maxdim=1)[1],
    "giotto-ph": lambda times: gph.ripser_parallel(times, metric="precomputed", n_threads=-1)["dgms"][1],
    "Ripser": lambda times: ripser.ripser(times, distance_matrix=True)["dgms"][1],
}


def time_peer(name: str, times: Array) -> tuple[float, Array]:
    """The median of up to five calls, as many as fit in three seconds."""
    spent: list[float] = []
    while len(spent) < 5 and sum(spent) < 3:
        start = time.perf_counter()
        loops = PEERS[name](times)
        spent.append(time.perf_counter() - start)
    return float(np.median(spent)), loops


def compare(points: Array, rng: np.random.Generator) -> Iterator[str]:
    q = 2 * int(np.sqrt(len(points))) + 1
    shuffled = rng.permutation(points)
    weights = np.median([KDTree(shuffled[block::q]).query(points)[0] for block in range(q)], axis=0)
    ours = run("diagram", points, "--landmarks all", weights, repeats=5)
    yield f"{1e3 * ours.seconds:.0f} ms"

    # Entry times for p = 1. Vertices enter at 0, which changes nothing in H1.
    times = (np.add.outer(weights, weights) + distance_matrix(points, points)) / 2
    times = np.maximum(times, np.maximum.outer(weights, weights)) * (1 - np.eye(len(points)))
    for name in PEERS:
        with multiprocessing.Pool(1) as pool:
            try:
                seconds, loops = pool.apply_async(time_peer, (name, times)).get(PATIENCE)
            except multiprocessing.TimeoutError:
                yield f"over {PATIENCE} s"
                continue
        if gudhi.bottleneck_distance(bars(ours.report, 1), loops) > 1e-5 * times.max():
            raise RuntimeError(f"{name} found other loops")
        yield f"{seconds / ours.seconds:.1f}×"


def main() -> None:
    rng = np.random.default_rng(0)
    clouds = {f"noisy ring, {n}": with_outliers(rng, circle(rng, n), int(n**0.5)) for n in (100, 1000, 2500)}
    clouds["cube, 2500"] = rng.random((2500, 3))
    for folder in sys.argv[1:]:
        clouds |= {path.stem: np.loadtxt(path) for path in sorted(Path(folder).glob("*.txt"))}
    table("Cloud|shapewatch|" + "|".join(PEERS), ([name, *compare(points, rng)] for name, points in clouds.items()))


if __name__ == "__main__":
    main()
