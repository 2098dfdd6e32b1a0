"""The package as a whole: the GIL, Ctrl-C, forks, its imports, its stubs and its manual."""

import multiprocessing
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import shapewatch


@pytest.fixture
def sphere(rng):
    """Its voids take about a minute."""
    points = rng.normal(size=(2000, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def interrupt(work):
    """The timer is a Python thread, which can send its signal only if the GIL is free."""
    # A process that was started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        work()
        timer.cancel()
    timer.join()


def test_ctrl_c_ends_one_diagram_and_no_other(sphere, ring, capfd):
    points = ring(500)
    expected = shapewatch.diagram(points)[1]
    with ThreadPoolExecutor(2) as pool:
        others = pool.map(shapewatch.diagram, [points] * 60)
        interrupt(lambda: shapewatch.diagram(sphere, weights=None, max_dim=2, landmarks="all"))
        assert all(np.array_equal(found[1], expected) for found in others)
    assert np.array_equal(shapewatch.diagram(points)[1], expected)
    assert capfd.readouterr().err == ""


def test_an_interrupted_stream_goes_on_where_it_was(ring):
    samples, stream, whole = ring(1_000_000), shapewatch.Stream(2), shapewatch.Stream(2)
    interrupt(lambda: stream.push(samples))
    taken = stream.report()["seq"]
    assert 0 < taken < len(samples)
    whole.push(samples[:taken], diagrams=False)
    np.testing.assert_equal(*(one.push(samples[taken : taken + 200]) for one in (stream, whole)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_computes_too(ring):
    points = ring(800)
    expected = shapewatch.diagram(points)[1]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(shapewatch.diagram, [points]).get(60)[1], expected)


def test_only_numpy_is_imported():
    check = "import sys, shapewatch; assert not {'pandas', 'sklearn', 'scipy'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_the_installed_stubs_describe_the_compiled_module(tmp_path):
    (tmp_path / "mypy.ini").write_text("[mypy]\nignore_missing_imports = True\n")
    command = [sys.executable, "-m", "mypy.stubtest", "--mypy-config-file", "mypy.ini", "shapewatch._native"]
    subprocess.run(command, cwd=tmp_path, check=True)


def test_the_examples_of_the_manual_run(capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    printed = capsys.readouterr().out
    for part in ["{'h0': 1, 'h1': 1}", "Thu 2026-03-12 02:00", "alert At about sample 1001", "[0 1 0 1 0 1 0 1 0 1]"]:
        assert part in printed
