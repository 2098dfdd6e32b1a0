"""The diagram of one cloud, and what is done with diagrams."""

import json
import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _convert, _native
from ._convert import Array, Report

Weights = Literal["momdist", "dtm", "rkde", "kpdtm", "none"] | ArrayLike | None


def _split(weights: Weights, options: dict[str, Any]) -> tuple[Array | None, str]:
    """The weights if they are numbers, and the options."""
    if weights is None or isinstance(weights, str):
        return None, _convert.settings_json({"weights": weights, **options})
    given = _convert.floats(weights, "weights")
    if given.ndim != 1:
        raise ValueError(f"weights must be one number for each point, but have the shape {given.shape}")
    return given, _convert.settings_json(options)


def diagram(
    X: ArrayLike,
    *,
    weights: Weights = "momdist",
    max_dim: int = 1,
    distance_matrix: bool = False,
    units: Literal["radius", "diameter"] = "radius",
    **options: Any,
) -> list[Array]:
    """The persistence diagram of the rows of `X`, or of a square matrix of distances.

    Returns one array for each dimension up to `max_dim`, which is 1 or 2. Each row is a birth and a death, the longest
    bar first. `units="diameter"` doubles them, as Ripser and GUDHI count.

    `weights` is a method, one number for each point, or None for the plain Rips filtration. The other options are the
    flags of `shapewatch diagram`, such as `outlier_budget=0.1`, `q=21`, `clean=True` or `landmarks="all"`. There is a
    warning if the diagram is approximate although no landmarks were asked for.
    """
    if units not in ("radius", "diameter"):
        raise ValueError(f"units is {units!r}, but must be 'radius' or 'diameter'")
    values, factor = _convert.table(X, "X"), 2 if units == "diameter" else 1
    if distance_matrix and values.shape[0] != values.shape[1]:
        raise ValueError(f"a distance matrix must be square, but has the shape {values.shape}")
    given, text = _split(weights, {"max_dim": max_dim, **options})
    arrays, bound, remarks = _native.diagram(values, given, bool(distance_matrix), text)
    if bound > 0 and not options.keys() & {"landmarks", "filtration"}:
        remarks.append(f"the diagram is within {factor * bound:.3g} of the exact one, which landmarks='all' gives")
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return [factor * array for array in arrays]


def analyze(X: ArrayLike, *, weights: Weights = "momdist", **options: Any) -> Report:
    """All that `shapewatch diagram --json` prints, in radii. `features` counts the bars above the noise.

    `features` and `cycles` may come from another Q than `diagram`.
    """
    return _convert.with_arrays(json.loads(_native.analyze(_convert.table(X, "X"), *_split(weights, options))))


def weigh(X: ArrayLike, at: ArrayLike | None = None, **options: Any) -> Array:
    """How far each point of `X`, or else of `at`, is from the bulk of `X`: the weights that `diagram` would use."""
    points = _convert.table(X, "X")
    return _native.weigh(points, points if at is None else _convert.table(at, "at"), _convert.settings_json(options))


def bottleneck(first: ArrayLike, second: ArrayLike) -> float:
    """The exact bottleneck distance between the bars of one dimension of two diagrams."""
    return _native.distance(_convert.bars(first), _convert.bars(second), None)


def wasserstein(first: ArrayLike, second: ArrayLike, order: float = 1) -> float:
    """The exact Wasserstein distance between them, with L∞ between bars as in GUDHI."""
    return _native.distance(_convert.bars(first), _convert.bars(second), order)


def persistence_image(
    bars: ArrayLike,
    births: tuple[float, float],
    persistences: tuple[float, float],
    pixels: tuple[int, int] = (20, 20),
    sigma: float | None = None,
) -> Array:
    """The finite bars of one dimension as an image, with rows for births and columns for persistences.

    Each bar is a Gaussian, weighted by its persistence. `sigma` is by default the longer side of a pixel.
    """
    if min(pixels) < 1:
        raise ValueError(f"pixels is {pixels}, but must be at least 1 along a side")
    side = float(max(np.ptp(births) / pixels[0], np.ptp(persistences) / pixels[1]))
    return _native.image(_convert.bars(bars), births, persistences, pixels, side if sigma is None else sigma)
