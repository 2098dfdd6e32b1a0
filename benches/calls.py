"""The Python package beside three peers, call against call: from the points to the plain Rips diagram.

usage: benches/run calls
"""

import time
from collections.abc import Callable, Iterator

import gph
import gudhi
import numpy as np
import redzed_tda
import ripser
import shapewatch
from common import Array, circle, table
from scipy.spatial.distance import pdist

Call = Callable[[Array, int], list[Array]]
CALLS: dict[str, Call] = {
    "shapewatch": lambda points, dim: shapewatch.diagram(points, weights=None, max_dim=dim, units="diameter"),
    "RedZeD": lambda points, dim: redzed_tda.rips(pdist(points), maxdim=dim),
    "giotto-ph": lambda points, dim: gph.ripser_parallel(points, maxdim=dim, n_threads=-1)["dgms"],
    "Ripser": lambda points, dim: ripser.ripser(points, maxdim=dim)["dgms"],
}


def measure(call: Call, points: Array, dim: int) -> tuple[float, Array]:
    """The median seconds of as many calls as fit in half a second, and the bars of that dimension."""
    spent: list[float] = []
    while sum(spent) < 0.5:
        start = time.perf_counter()
        bars = call(points, dim)[dim]
        spent.append(time.perf_counter() - start)
    return float(np.median(spent)), bars


def compare(points: Array, dim: int) -> Iterator[str]:
    (ours, bars), *peers = (measure(call, points, dim) for call in CALLS.values())
    yield f"{1e3 * ours:.3g} ms"
    for seconds, theirs in peers:
        if gudhi.bottleneck_distance(bars, theirs) > 1e-5:
            raise RuntimeError("a peer found other bars")
        yield f"{seconds / ours:.1f}×"
    tuned, _ = measure(lambda points, dim: shapewatch.diagram(points, max_dim=dim), points, dim)
    yield f"{1e3 * tuned:.3g} ms"


def main() -> None:
    rng = np.random.default_rng(0)
    header = "|".join([*CALLS, "with MoMDist and Q tuned"])
    clouds: dict[str, Array] = {}
    for n in (100, 300, 1000):
        clouds |= {f"ring, {n}": circle(rng, n), f"cube, {n}": rng.random((n, 3))}
    table(f"H1 of|{header}", ([name, *compare(points, 1)] for name, points in clouds.items()))

    sphere, around, tube = rng.normal(size=(400, 3)), circle(rng, 400, 0), circle(rng, 400, 0)
    clouds = {
        "sphere, 400": sphere / np.linalg.norm(sphere, axis=1, keepdims=True),
        "torus, 400": np.c_[around * (2 + tube[:, :1]), tube[:, 1]],
        "flat torus, 400": np.c_[around, tube],
    }
    table(f"H2 of|{header}", ([name, *compare(points, 2)] for name, points in clouds.items()))


if __name__ == "__main__":
    main()
