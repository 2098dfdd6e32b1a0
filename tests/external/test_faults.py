"""A short version of `benches/run faults`."""

import importlib

from harness import BINARY, ROOT


def test_a_mix_of_faults_loses_nothing_and_counts_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benches")
    assert importlib.import_module("faults").run(BINARY, tmp_path, count=15, seed=1)
