"""Scores the detector on labelled recordings, beside two simpler ones.

usage: benches/run detection FOLDER [changes|skab|ecg ...]

FOLDER holds any of:
  changes/  NAME.txt with one value a line, and index.csv with the columns name and change
  skab/     the CSV files of the SKAB data set
  ecg/      RECORD.csv with MLII first, and RECORD.rhythms.csv with the columns sample and rhythm
"""

import csv
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import Array, run, table
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Flags = NDArray[np.bool_]
Detector = Callable[[Array, int, int, int], Flags]


def shapewatch(options: str, samples: Array, baseline: int, window: int, every: int) -> Flags:
    """Whether the stream was alerting at each sample."""
    # Q sets only which diagram is shown, so fixing it saves time and changes no alert.
    options += f" --baseline {baseline} --window {window} --every {every} --q 1"
    alerting = np.zeros(len(samples), dtype=bool)
    for report in run("replay", samples, options, env={"RAYON_NUM_THREADS": "1"}).reports:
        alerting[report["seq"] - 1 :] = report["state"] == "alert"
    return alerting


def z_score(samples: Array, baseline: int, window: int, _every: int) -> Flags:
    """Alerts while a channel's rolling mean is 4 deviations from its values in the baseline."""
    means = sliding_window_view(samples.reshape(len(samples), -1), window, axis=0).mean(axis=-1)
    learnt = means[: baseline - window + 1]
    far = (np.abs(means - learnt.mean(axis=0)) > 4 * learnt.std(axis=0)).any(axis=1)
    return np.concatenate([np.zeros(baseline, dtype=bool), far[len(learnt) :]])


DETECTORS: dict[str, Detector] = {
    "shapewatch": partial(shapewatch, ""),
    "the same with Q = 1": partial(shapewatch, "--outlier-budget 0"),
    "rolling z-score": z_score,
}


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def verdict(folder: Path, detector: Detector, spikes: float, case: dict[str, str]) -> str:
    signal, change = np.loadtxt(folder / f"{case['name']}.txt"), int(case["change"])
    rng = np.random.default_rng(0)
    places = rng.choice(len(signal), round(spikes * len(signal)), replace=False)
    sizes = rng.uniform(5, 50, len(places)) * np.sign(rng.normal(size=len(places)))
    signal[places] = np.median(signal) + sizes * signal.std()
    window = min(change // 6, 1500)
    alerting = detector(signal, change // 2, window, window // 10)
    return "false" if alerting[:change].any() else "caught" if alerting.any() else "missed"


def changes(folder: Path) -> None:
    cases = read_rows(folder / "index.csv")

    def tally(detector: Detector, spikes: float) -> str:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            verdicts = list(pool.map(partial(verdict, folder, detector, spikes), cases))
        return f"{verdicts.count('caught')} caught, {verdicts.count('false')} false"

    rows = ([name, tally(detector, 0), tally(detector, 0.01)] for name, detector in DETECTORS.items())
    table(f"{len(cases)} changes|Clean|1% spikes", rows)


def skab(folder: Path) -> None:
    files = [np.loadtxt(path, delimiter=";", skiprows=1, usecols=range(1, 10)) for path in sorted(folder.glob("*.csv"))]
    faulty = np.concatenate([rows[400:, 8] > 0 for rows in files])

    def grade(detector: Detector) -> list[str]:
        alerting = np.concatenate([detector(rows[:, :8], 400, 40, 5)[400:] for rows in files])
        hits, errors = np.sum(alerting & faulty), np.sum(alerting != faulty)
        return [f"{hits / (hits + errors / 2):.3f}", f"{np.mean(alerting[~faulty]):.1%}"]

    table(f"{len(files)} SKAB runs|F1|False alarm rate", ([name, *grade(one)] for name, one in DETECTORS.items()))


def ecg(folder: Path) -> None:
    def episodes(path: Path) -> Iterator[list[object]]:
        record = path.name.split(".")[0]
        lead = np.loadtxt(folder / f"{record}.csv", delimiter=",", skiprows=1, usecols=0)
        alerting = shapewatch("--detrend 90", lead, 12_000, 720, 72)
        onsets = [(int(row["sample"]), row["rhythm"]) for row in read_rows(path)]
        edges = np.flatnonzero(np.diff(alerting, prepend=False, append=False)).reshape(-1, 2)
        yield [record, f"{len(edges)} alerts", ", ".join(f"{start}–{end}" for start, end in edges)]
        for (start, rhythm), (end, _) in zip(onsets, [*onsets[1:], (len(lead), "")], strict=True):
            if rhythm == "VFL":
                during = alerting[start:end]
                yield [
                    record,
                    f"flutter {start}–{end}",
                    f"alerting after {during.argmax()}" if during.any() else "missed",
                ]

    table("Record|What|Samples", (row for path in sorted(folder.glob("*.rhythms.csv")) for row in episodes(path)))


def main() -> None:
    kinds = {"changes": changes, "skab": skab, "ecg": ecg}
    found = [kind for kind in sys.argv[2:] or kinds if len(sys.argv) > 1 and Path(sys.argv[1], kind).is_dir()]
    if not found:
        sys.exit(__doc__)
    for kind in found:
        kinds[kind](Path(sys.argv[1], kind))


if __name__ == "__main__":
    main()
