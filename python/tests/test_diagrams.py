"""Diagrams, distances, weights and images beside GUDHI's and persim's."""

import gudhi
import gudhi.hera
import numpy as np
import persim
import pytest
import shapewatch
from scipy.spatial import distance_matrix
from shapewatch.sklearn import PersistenceImages
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline


def assert_same(ours, tree):
    tree.compute_persistence(homology_coeff_field=2)
    for dim, bars in enumerate(ours):
        assert gudhi.bottleneck_distance(bars, tree.persistence_intervals_in_dimension(dim).reshape(-1, 2), 0) < 1e-9


def test_diameters_are_gudhis(rng):
    points = rng.normal(size=(60, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    ours = shapewatch.diagram(points, weights=None, max_dim=2, units="diameter")
    assert len(ours) == 3 and len(ours[2]) and ours[0][0, 1] == np.inf
    assert_same(ours, gudhi.RipsComplex(points=points).create_simplex_tree(3))
    assert np.array_equal(ours[1], 2 * shapewatch.diagram(points, weights=None)[1])


@pytest.mark.parametrize("seed", range(12))
def test_any_symmetric_matrix_with_any_weights_is_exact(seed):
    rng = np.random.default_rng(seed)
    max_dim, n = (2, 40) if seed % 2 else (1, 220)
    # These are no metric, and rounding adds ties and zeros.
    apart = np.tril(rng.random((n, n)).round(1 if seed % 3 == 0 else 9), -1)
    apart, weights = apart + apart.T, rng.random(n) * (seed // 4) / 5
    times = np.maximum((np.add.outer(weights, weights) + apart) / 2, np.maximum.outer(weights, weights))
    tree = gudhi.SimplexTree.create_from_array(times)
    tree.expansion(max_dim + 1)
    assert_same(shapewatch.diagram(apart, distance_matrix=True, weights=weights, max_dim=max_dim), tree)


@pytest.mark.parametrize("options", [{}, {"q": 8, "seed": 3}, {"weights": "dtm", "k": 7, "p": 2}, {"p": np.inf}])
def test_a_matrix_gives_what_its_points_give(ring, options):
    points = ring(300, 12)
    of_matrix = shapewatch.diagram(distance_matrix(points, points), distance_matrix=True, **options)
    given = shapewatch.diagram(points, weights=shapewatch.weigh(points, **options), p=options.get("p"))
    for bars, *others in zip(shapewatch.diagram(points, **options), of_matrix, given, strict=True):
        assert all(shapewatch.bottleneck(bars, other) < 1e-9 for other in others)


def test_garbage_fills_only_the_unweighted_hole(ring):
    points = ring(400, 10)
    deaths = [shapewatch.diagram(points, **options)[1][0, 1] for options in ({"weights": None}, {}, {"clean": True})]
    assert deaths[0] < 0.55 and deaths[1] > 0.85 and 0.7 < deaths[2] < 0.87
    found = shapewatch.analyze(points, cycles=True)
    assert found["features"] == {"h0": 1, "h1": 1} and len(found["cycles"]) == 1
    assert all(map(np.array_equal, found["diagram"], shapewatch.diagram(points)))
    inside, on_ring = shapewatch.weigh(points, at=[[0, 0], [1, 0]])
    assert inside > 2 * on_ring


def test_any_layout_and_number_type_is_read(ring):
    points = (100 * ring(50)).round()
    expected = shapewatch.diagram(points)[1]
    layouts = [np.asfortranarray(points), np.repeat(points, 2, axis=1)[:, ::2], points.tolist()]
    for other in layouts + [points.astype(kind) for kind in ("f4", ">f8", "i2", object)]:
        assert np.array_equal(shapewatch.diagram(other, q=None, seed=np.int64(0))[1], expected)
    assert [bars.shape for bars in shapewatch.diagram([1, 2, 4], weights=None)] == [(3, 2), (0, 2)]


def test_an_approximate_diagram_says_so(ring):
    with pytest.warns(UserWarning, match="within .* of the exact one"):
        shapewatch.diagram(ring(3100), weights=None)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([], {}, "number of points is 0"),
        (np.empty((3, 0)), {}, "dimension is 0"),
        (np.ones((2, 2, 2)), {}, r"shape \(2, 2, 2\)"),
        ([[0, 1], [np.nan, 2]], {}, "row 2 and column 1 is NaN"),
        (np.ma.masked_equal([0, 1], 1), {}, "row 2 and column 1 is NaN"),
        ([0, 1], {"weights": [1]}, "number of weights is 1"),
        ([0, 1], {"weights": "best"}, "one of momdist"),
        ([0, 1], {"maxdim": 2}, "unknown key `maxdim`.*max_dim"),
        ([0, 1], {"max_dim": 3}, "1 or 2"),
        ([0, 1], {"units": "m"}, "'radius' or 'diameter'"),
        (np.arange(2001), {"max_dim": 2, "landmarks": "all"}, "at most 2000"),
        ([0, 1], {"distance_matrix": True}, "square"),
        ([[0, 1], [2, 0]], {"distance_matrix": True}, "row 2 and column 1.*both sides"),
        ([[0, -1], [-1, 0]], {"distance_matrix": True}, "row 1 and column 2.*not negative"),
        ([[1]], {"distance_matrix": True}, "0 on the diagonal"),
        ([[0]], {"distance_matrix": True, "clean": True}, "points for cleaning"),
    ],
)
def test_bad_input_is_a_value_error(values, options, message):
    with pytest.raises(ValueError, match=message):
        shapewatch.diagram(values, **options)


@pytest.mark.parametrize("values", [["1"], [1j]])
def test_text_and_complex_numbers_are_a_type_error(values):
    with pytest.raises(TypeError, match="real numbers"):
        shapewatch.diagram(values)


def test_distances_are_gudhis_and_persims(ring):
    first, second = (shapewatch.diagram(ring(150), weights=None)[1] for _ in range(2))
    assert shapewatch.bottleneck(first, second) == pytest.approx(persim.bottleneck(first, second))
    assert shapewatch.bottleneck(first, []) == pytest.approx(np.diff(first).max() / 2)
    expected = gudhi.hera.wasserstein_distance(first, second, order=2, delta=1e-9)
    assert shapewatch.wasserstein(first, second, order=2) == pytest.approx(expected)
    with pytest.raises(ValueError, match="row 1: a death is 0"):
        shapewatch.bottleneck([[1, 0]], [])


def test_an_image_is_persims(ring):
    bars = shapewatch.diagram(ring(150), weights=None)[1]
    spread = {"sigma": np.eye(2) * 0.1**2}
    imager = persim.PersistenceImager(birth_range=(0, 0.5), pers_range=(0, 1), pixel_size=0.125, kernel_params=spread)
    image = shapewatch.persistence_image(bars, (0, 0.5), (0, 1), (4, 8), sigma=0.1)
    assert image.sum() > 0.3
    np.testing.assert_allclose(image, imager.transform(bars), atol=1e-9)


def test_a_pipeline_tells_rings_from_discs_despite_outliers(ring, rng):
    clouds = [ring(n, 4) * (np.sqrt(rng.random((n + 4, 1))) if n % 2 else 1) for n in range(100, 140)]
    pipeline = make_pipeline(PersistenceImages(pixels=8), LogisticRegression(C=1e4))
    assert cross_val_score(pipeline, clouds, np.arange(40) % 2, cv=4).mean() > 0.9
    images = clone(PersistenceImages(pixels=3, max_dim=2, options={"q": 5})).fit(clouds[:4])
    assert images.transform(clouds[:2]).shape == (2, len(images.get_feature_names_out())) == (2, 27)
    with pytest.raises(ValueError, match="cloud 2: the number of points is 0"):
        images.transform([clouds[0], []])
