"""What it costs to watch a noisy sine with the defaults, in CPU time, beside Random Cut Forest.

usage: benches/run watching
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator

import krcf
import numpy as np
from common import BINARY, Array, table

ROUNDS = 3


def forest(samples: Array) -> float:
    """The samples a second of a forest of 50 trees, which scores each and then learns it."""
    options = {"dimensions": samples.shape[1], "shingle_size": 8, "num_trees": 50, "sample_size": 256}
    model, points = krcf.RandomCutForest({**options, "parallel_execution_enabled": False}), samples.tolist()
    start = time.process_time()
    for point in points:
        model.score(point)
        model.update(point)
    return len(points) / (time.process_time() - start)


def replay(samples: Array, flag: str) -> tuple[float, float]:
    """The samples a second of the whole process, and the cores that it kept busy."""
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, samples, fmt="%.5f")
        start, command = time.perf_counter(), [str(BINARY), "replay", file.name, flag]
        usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)[2]
    spent = usage.ru_utime + usage.ru_stime
    return len(samples) / spent, spent / (time.perf_counter() - start)


def compare(channels: int, count: int) -> Iterator[object]:
    phases = 2 * np.pi * np.arange(count)[:, None] / 50 + np.arange(channels)
    samples = np.sin(phases) + np.random.default_rng(0).normal(0, 0.1, phases.shape)
    rounds = [
        [
            forest(samples[: count // 5 // int(channels**0.5)]),
            *replay(samples, "--episodes"),
            *replay(samples[: count // 3], "--json"),
        ]
        for _ in range(ROUNDS)
    ]
    theirs, *ours = np.median(rounds, axis=0)
    yield from (channels, f"{theirs:,.0f}")
    for rate, cores in (ours[:2], ours[2:]):
        yield f"{rate:,.0f}: {rate / theirs:.1f} times, on {cores:.1f} cores"


if __name__ == "__main__":
    table(
        "Channels|Random Cut Forest|--episodes|--json",
        (compare(*case) for case in [(1, 60_000), (8, 36_000), (38, 24_000)]),
    )
