"""The six experiments of arXiv 2206.01795. Tables and plots go to target/paper/.

usage: benches/run paper [--digit 28x28.csv] [--only NAME…]

The paper leaves some settings open. Here the circle has radius 1, and the Matérn process has four
clusters of radius 0.05 whose centres lie within 0.5 of the origin in each coordinate.
"""

import argparse
import subprocess
from collections.abc import Callable
from itertools import pairwise

import gudhi
import matplotlib.pyplot as plt
import numpy as np
from common import BINARY, ROOT, Array, Report, Run, bars, circle, run, table
from matplotlib.axes import Axes
from scipy.spatial import distance_matrix

OUT = ROOT / "target" / "paper"
MATERN = "--scatter matern --extent 0.5"
PUBLISHED = "--q lepski --a 0.2 --b 1 --m-min 20 --m-max 200 --theta 1.07"


def generate(recipe: str) -> Array:
    text = subprocess.check_output([BINARY, "generate", *recipe.split()], text=True)
    return np.loadtxt(text.splitlines(), delimiter=",")


def diagram(points: Array, options: str) -> Report:
    return run("diagram", points, options).report


def lifetimes(report: Report, count: int = 3) -> Array:
    """The lengths of the longest loops, padded with zeros."""
    return np.concatenate([np.diff(bars(report, 1)).ravel(), np.zeros(count)])[:count]


def loop_distance(first: Report, second: Report) -> float:
    return float(gudhi.bottleneck_distance(bars(first, 1), bars(second, 1)))


def panels(count: int) -> list[Axes]:
    return list(plt.subplots(1, count, figsize=(3.8 * count, 3.8), layout="constrained")[1])


def draw_points(axes: Axes, title: str, points: Array) -> None:
    axes.scatter(points[:, 0], points[:, 1], s=4)
    axes.set(title=title, aspect="equal")


def draw_diagram(axes: Axes, title: str, report: Report) -> None:
    for dim, name in enumerate(["clusters", "loops"]):
        axes.scatter(bars(report, dim)[:, 0], bars(report, dim)[:, 1], s=14, label=name)
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.5)
    axes.set(title=title, xlabel="birth", ylabel="death")
    axes.legend(loc="lower right")


def compare_loops(points: Array, reports: dict[str, Report]) -> str:
    first, *rest = panels(1 + len(reports))
    draw_points(first, "Points", points)
    for axes, (name, report) in zip(rest, reports.items(), strict=True):
        draw_diagram(axes, name, report)
    rows = ([name, report["q"], *lifetimes(report)] for name, report in reports.items())
    return table("Diagram|Q|Longest loop|Second|Third", rows)


def calibration() -> str:
    tuners = {
        "Lepski, published": PUBLISHED,
        "resampling": "--q resample --shuffles 50",
        "Lepski, default": "--outlier-budget 0.3",
    }
    errors: dict[str, list[float]] = {name: [] for name in tuners}
    reports: dict[str, Report] = {}
    for seed, m in enumerate(np.random.default_rng(0).integers(50, 151, 30)):
        points = generate(f"circle -n {500 + m} --noise 0.01 --outliers {m} {MATERN} --seed {seed}")
        reports = {name: diagram(points, options) for name, options in tuners.items()}
        for name, report in reports.items():
            errors[name].append((report["q"] // 2 - m) / m)
    cloud, criterion, boxes = panels(3)
    draw_points(cloud, f"The last of 30 samples, m = {m}", points)
    trials = reports["resampling"]["resampling"]
    criterion.semilogx([trial["q"] for trial in trials], [trial["distance"] for trial in trials], ".-")
    criterion.axvline(reports["resampling"]["q"], color="grey", label="chosen")
    criterion.set(title="Mean distance between deals", xlabel="Q")
    criterion.legend()
    boxes.boxplot(list(errors.values()), tick_labels=[name.replace(" ", "\n") for name in errors])
    boxes.set(title="Relative error of the estimate of m")
    rows = ([name, float(np.median(found)), sum(error >= 0 for error in found)] for name, found in errors.items())
    return table("Tuner|Median relative error of m|Estimates of at least m, of 30", rows)


def circles() -> str:
    points = generate("interlocked -n 800 --dim 100 --noise 0 --outliers 100 --extent 0.2")
    methods = {"Lepski, published": PUBLISHED, "Lepski, default": "--outlier-budget 0.125", "DTM": "--weights dtm"}
    return compare_loops(points, {name: diagram(points, options) for name, options in methods.items()})


def stroke(corners: list[tuple[float, float]]) -> Array:
    """A 28 × 28 image of a line through (row, column) corners."""
    path = np.concatenate([np.linspace(a, b, 40) for a, b in pairwise(corners)])
    reach = distance_matrix(np.argwhere(np.ones((28, 28))), path).min(axis=1)
    return np.asarray(np.clip(1.6 - reach, 0, 1).reshape(28, 28))


def digit(path: str | None) -> str:
    drawn = [(4, 15), (6, 11), (11, 8), (18, 8), (22, 11), (22, 16), (19, 19), (15, 18), (13, 14), (15, 9)]
    six = np.loadtxt(path, delimiter=",") / 255 if path else stroke([(float(r), float(c)) for r, c in drawn])
    # The adversary closes the upper half: from the top of the stem, round, to the top of the bowl.
    ink = np.argwhere(six > 0.5).astype(float)
    top, right = ink[0], ink[ink[:, 1].argmax(), 1]
    bowl = ink[ink[:, 1] >= right - 2][0]
    added = stroke([(top[0], top[1]), (top[0] + 1, right - 1), (top[0] + 4, right + 1), (bowl[0], bowl[1])])
    rng = np.random.default_rng(0)

    def sample(image: Array) -> Array:
        pixels = np.repeat(np.argwhere(np.ones((28, 28))), np.rint(10 * image).astype(int).ravel(), axis=0)
        return np.asarray((pixels + rng.random(pixels.shape))[:, ::-1] * [1, -1])

    clean, extra = sample(six), sample(np.maximum(added - six, 0))
    # The paper adds about 200 points to 1,100, and takes Q from a budget of 10%.
    spoilt = rng.permutation(np.concatenate([clean, rng.permutation(extra)[: round(len(clean) * 2 / 11)]]))
    reports = {
        "the 6, unweighted": diagram(clean, "--weights none"),
        "the 8, unweighted": diagram(spoilt, "--weights none"),
        "the 8, MoMDist": diagram(spoilt, f"--q {2 * (len(clean) // 10) + 1} --cycles"),
    }
    text = compare_loops(spoilt, reports)
    for cycle in reports["the 8, MoMDist"].get("cycles", []):
        path_points = np.array([*cycle["points"], cycle["points"][0]])
        plt.gcf().axes[0].plot(path_points[:, 0], path_points[:, 1], color="C1")
    plt.gcf().axes[0].set(title="Loops that MoMDist keeps")
    return text


def comparison() -> str:
    def lead(report: Report) -> float:
        first, second = lifetimes(report, 2)
        return float((first - second) / first) if first else 0.0

    def measure(n: int, options: str, seed: int) -> list[float]:
        m = round(n**0.5)
        inliers = generate(f"circle -n {n - m} --noise 0.1 --seed {seed}")
        outliers = generate(f"circle -n {m} --outliers {m} {MATERN} --seed {seed}")
        points = np.random.default_rng(seed).permutation(np.concatenate([inliers, outliers]))
        truth = diagram(inliers, "--weights none")
        done: Run = run("diagram", points, options.format(q=2 * m + 1, trim=m / n) + f" --outlier-budget {m / n}")
        return [loop_distance(done.report, truth), lead(done.report) / lead(truth), done.seconds, done.megabytes]

    methods = {
        "MoMDist": "--q {q}",
        "MoMDist, cleaned": "--q {q} --clean",
        "DTM": "--weights dtm",
        "k-PDTM": "--weights kpdtm",
        "trimmed k-PDTM": "--weights kpdtm --trim {trim}",
        "robust KDE": "--weights rkde",
    }
    sizes = [250, 500, 1000, 2000]
    means = {
        name: np.array([np.mean([measure(n, options, seed) for seed in range(5)], axis=0) for n in sizes])
        for name, options in methods.items()
    }
    text = ""
    titles = ["Bottleneck distance in H1", "Relative lifetime", "Seconds", "MB"]
    for column, (axes, title) in enumerate(zip(panels(4), titles, strict=True)):
        for name, values in means.items():
            axes.plot(sizes, values[:, column], ".-", label=name)
        axes.set(title=title, xlabel="n")
        text += (
            table(f"{title}|" + "|".join(map(str, sizes)), ([name, *v[:, column]] for name, v in means.items())) + "\n"
        )
    axes.legend()
    return text


def cleaning() -> str:
    scenes: dict[str, Callable[[np.random.Generator], Array]] = {
        "one spot": lambda rng: rng.uniform(-0.1, 0.1, (20, 2)),
        "four clusters": lambda rng: np.tile(rng.uniform(-0.5, 0.5, (4, 2)), (11, 1)) + rng.normal(0, 0.02, (44, 2)),
        "scattered": lambda rng: rng.uniform(-1.5, 1.5, (50, 2)),
        "far away": lambda rng: rng.normal(1000, 0.01, (30, 2)),
        "none": lambda rng: np.empty((0, 2)),
    }

    def errors(scene: str, seed: int) -> list[float]:
        rng = np.random.default_rng(seed)
        inliers = circle(rng, 500, noise=[0.02, 0.05, 0.1][seed % 3])
        points, truth = rng.permutation(np.vstack([inliers, scenes[scene](rng)])), diagram(inliers, "--weights none")
        reports = (diagram(points, f"--outlier-budget 0.1 {flag}") for flag in ("", "--clean"))
        return [max(gudhi.bottleneck_distance(bars(one, d), bars(truth, d), 0) for d in (0, 1)) for one in reports]

    axes, rows = plt.subplots(figsize=(5, 3.8), layout="constrained")[1], []
    for scene in scenes:
        plain, cleaned = np.transpose([errors(scene, seed) for seed in range(30)])
        axes.plot(plain, cleaned, ".", label=scene)
        ratios = cleaned / np.maximum(plain, 1e-12)
        rows.append([scene, np.median(plain), np.median(cleaned), np.median(ratios), ratios.max()])
    axes.axline((0, 0), slope=1, color="grey", linewidth=0.5)
    axes.set(title="Error against the sample without outliers", xlabel="MoMDist", ylabel="cleaned")
    axes.legend()
    return table("Outliers|MoMDist's error|cleaned|median ratio|worst ratio", rows)


def sublevel() -> str:
    points = generate(f"circle -n 550 --noise 0.01 --outliers 50 {MATERN}")
    weighted = diagram(points, "--outlier-budget 0.1")
    on_grid = diagram(points, f"--filtration sublevel --q {weighted['q']}")
    text = compare_loops(points, {"weighted": weighted, "sublevel": on_grid})
    return text + "\n" + table("Bottleneck distance in H1", [[loop_distance(weighted, on_grid)]])


def influence() -> str:
    methods = {
        "MoMDist": "--q 100",
        "DTM": "--weights dtm --k 50",
        "robust KDE": "--weights rkde",
        "none": "--weights none",
    }
    counts = [0, 10, 20, 30, 40, 50, 60, 70, 80, 100]

    def moves(options: str, seed: int) -> list[float]:
        rng = np.random.default_rng(seed)
        clean = circle(rng, 500, noise=0)
        before = diagram(clean, options)
        spoilt = (rng.permutation(np.concatenate([clean, rng.uniform(-0.1, 0.1, (m, 2))])) for m in counts)
        return [loop_distance(before, diagram(points, options)) for points in spoilt]

    means = {name: np.mean([moves(options, seed) for seed in range(10)], axis=0) for name, options in methods.items()}
    axes = plt.subplots(figsize=(6, 3.8), layout="constrained")[1]
    for name, values in means.items():
        axes.plot(counts, values, ".-", label=name)
    axes.axvline(50, color="grey", linewidth=0.5)
    axes.set(title="How far m points at the centre move H1", xlabel="m (Q/2 is 50)")
    axes.legend()
    return table("m|" + "|".join(map(str, counts)), ([name, *np.round(values, 2)] for name, values in means.items()))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--digit")
    parser.add_argument("--only", nargs="+")
    arguments = parser.parse_args()
    experiments: dict[str, Callable[[], str]] = {
        "circles": circles,
        "digit": lambda: digit(arguments.digit),
        "sublevel": sublevel,
        "influence": influence,
        "comparison": comparison,
        "cleaning": cleaning,
        "calibration": calibration,
    }
    OUT.mkdir(parents=True, exist_ok=True)
    for name in arguments.only or experiments:
        print(f"\n## {name}")
        (OUT / f"{name}.md").write_text(experiments[name]())
        plt.savefig(OUT / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()
