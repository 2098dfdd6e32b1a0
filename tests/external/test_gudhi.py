"""Diagrams and distances beside GUDHI's."""

import json

import gudhi
import numpy as np
import pytest
from harness import lines, shapewatch


def assert_same(report, complex_):
    complex_.compute_persistence(homology_coeff_field=2)
    for dim in range(len(report["diagram"])):
        ours = np.array(report["diagram"][f"h{dim}"], dtype=float).reshape(-1, 2)
        theirs = complex_.persistence_intervals_in_dimension(dim).reshape(-1, 2)
        assert gudhi.bottleneck_distance(np.nan_to_num(ours, nan=np.inf), theirs) < 1e-9


def distances(a, b):
    return np.linalg.norm(a[:, None] - b[None], axis=-1)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("blocks", [1, 60])
def test_the_sublevel_filtration_is_gudhis_cubical_one(dim, blocks):
    points = np.random.default_rng(dim).normal(size=(60, dim))
    report = json.loads(shapewatch(f"diagram - --json --filtration sublevel --grid 24 --q {blocks}", lines(points)))
    grid = report["grid"]
    nodes = grid["origin"] + grid["step"] * np.argwhere(np.ones(grid["shape"]))
    # With one block, or one point in each, MoMDist does not depend on the deal.
    values = (np.min if blocks == 1 else np.median)(distances(nodes, points), axis=1)
    assert_same(report, gudhi.CubicalComplex(vertices=values.reshape(grid["shape"])))


def test_the_dtm_filtration_is_gudhis():
    points = np.random.default_rng(0).normal(size=(90, 3))
    apart = distances(points, points)
    weights = np.sqrt((np.sort(apart)[:, :7] ** 2).mean(axis=1))
    tree = gudhi.SimplexTree.create_from_array((np.add.outer(weights, weights) + apart) / 2)
    tree.expansion(2)
    assert_same(json.loads(shapewatch("diagram - --json --weights dtm --k 7", lines(points))), tree)


@pytest.mark.parametrize("seed", range(12))
def test_the_voids_are_gudhis(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(70, 3 + seed % 2))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    # Rounding makes ties and repeats.
    points = np.round(2 * points) / 2 if seed % 3 == 0 else points
    apart, k = distances(points, points), 1 + seed // 3
    weights = np.sqrt((np.sort(apart)[:, :k] ** 2).mean(axis=1))
    tree = gudhi.SimplexTree.create_from_array((np.add.outer(weights, weights) + apart) / 2)
    tree.expansion(3)
    report = json.loads(shapewatch(f"diagram - --json --max-dim 2 --weights dtm --k {k}", lines(points)))
    assert report["diagram"]["h2"]
    assert_same(report, tree)
