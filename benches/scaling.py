"""How the cost of `shapewatch diagram` grows with the points, Q and the dimension.

usage: benches/run scaling
"""

import numpy as np
from common import Array, Run, circle, run, table, with_outliers

rng = np.random.default_rng(0)


def ring(n: int, dim: int = 2) -> Array:
    return with_outliers(rng, circle(rng, n, dim=dim), int(n**0.5))


def one_diagram(points: Array, q: int, options: str = "", env: dict[str, str] | None = None) -> Run:
    """Weights and one sweep. The budget matches Q, so that features need no second diagram."""
    budget = (q // 2) / len(points)
    return run("diagram", points, f"--q {q} --outlier-budget {budget} {options}", repeats=5, env=env)


def cost(done: Run) -> list[str]:
    return [f"{1e3 * done.seconds:.0f} ms", f"{done.megabytes:.0f} MB"]


def retune(name: str, points: Array) -> list[object]:
    single, tuned = one_diagram(points, len(points) // 20 * 2 + 1), run("diagram", points, repeats=5)
    return [name, len(tuned.report["ladder"]), cost(single)[0], tuned.seconds / single.seconds]


def large(n: int, q: int | str) -> list[object]:
    done = run("diagram", ring(n), f"--q {q}")
    return [n, f"{q}", *cost(done), done.report["features"]["h1"], done.report["approximation"]]


def main() -> None:
    sizes = (500, 1000, 1500, 2000, 2500, 3000, 5000, 10_000)
    exact = ([n, *cost(one_diagram(ring(n), max(2 * int(n**0.5) + 1, 51), "--landmarks all"))] for n in sizes)
    table("Points|Time|Peak memory", exact)
    cases: list[tuple[int, int | str]] = [(100_000, 633), (1_000_000, 2001), (1_000_000, "auto")]
    table("Points|Q|Time|Peak memory|Loops|Bound", (large(n, q) for n, q in cases))
    table("Q, of 1000 points|Time", ([q, cost(one_diagram(ring(1000), q))[0]] for q in (51, 101, 301, 901)))
    table("Dimension, of 1000 points|Time", ([d, cost(one_diagram(ring(1000, d), 101))[0]] for d in (2, 8, 64, 256)))
    windows = {f"ring, {n}": ring(n) for n in (500, 1000, 2500)}
    windows |= {"cube, 2500": rng.random((2500, 3)), "Gaussian in 8 dimensions, 1000": rng.normal(size=(1000, 8))}
    table("Window|Rungs|One diagram|Re-tune, in diagrams", (retune(*window) for window in windows.items()))
    points = ring(2500, 8)
    paths = (("portable", "1"), ("avx2", "1"), ("avx512", "1"), ("avx512", "2"))
    envs = ({"SHAPEWATCH_SIMD": path, "RAYON_NUM_THREADS": threads} for path, threads in paths)
    table(
        "Path|Threads|2500 points in 8 dimensions",
        ([*env.values(), cost(one_diagram(points, 101, env=env))[0]] for env in envs),
    )


if __name__ == "__main__":
    main()
