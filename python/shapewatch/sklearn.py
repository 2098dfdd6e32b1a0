"""Point clouds as features for scikit-learn."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._convert import Array
from ._diagrams import diagram, persistence_image

__all__ = ["PersistenceImages"]


def _cover(diagrams: list[Array]) -> tuple[tuple[float, float], tuple[float, float]]:
    """A square of births and persistences that holds all finite bars, with a margin for their Gaussians."""
    bars = np.vstack(diagrams)
    births, deaths = bars[np.isfinite(bars[:, 1])].T
    if not births.size:
        return (0.0, 1.0), (0.0, 1.0)
    side, middle = 1.2 * max(np.ptp(births), np.max(deaths - births)), (births.min() + births.max()) / 2
    return (middle - side / 2, middle + side / 2), (0.0, side)


class PersistenceImages(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns each point cloud into one row: its persistence images of H0 up to `max_dim`, side by side.

    `X` is a list of clouds, which may differ in size. Fitting finds the range of each dimension's image, which is
    `pixels` wide and high. The other parameters are those of `shapewatch.diagram`, and `options` holds any more.
    """

    def __init__(
        self,
        *,
        weights: str | None = "momdist",
        outlier_budget: float = 0.05,
        max_dim: int = 1,
        clean: bool = False,
        pixels: int = 20,
        sigma: float | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.weights = weights
        self.outlier_budget = outlier_budget
        self.max_dim = max_dim
        self.clean = clean
        self.pixels = pixels
        self.sigma = sigma
        self.options = options

    def _diagrams(self, X: Iterable[ArrayLike]) -> list[list[Array]]:
        options = {name: getattr(self, name) for name in ("weights", "outlier_budget", "max_dim", "clean")}
        diagrams = []
        for number, cloud in enumerate(X, 1):
            try:
                diagrams.append(diagram(cloud, **options | (self.options or {})))
            except ValueError as error:
                raise ValueError(f"cloud {number}: {error}") from None
        if not diagrams:
            raise ValueError("X holds no cloud")
        return diagrams

    def _draw(self, diagrams: list[list[Array]]) -> Array:
        def image(bars: Array, dim: int) -> Array:
            births, persistences = self.ranges_[dim]
            return persistence_image(bars, births, persistences, (self.pixels, self.pixels), self.sigma)

        return np.array([np.ravel([image(bars, dim) for dim, bars in enumerate(one)]) for one in diagrams])

    def fit_transform(self, X: Iterable[ArrayLike], y: object = None) -> Array:
        diagrams = self._diagrams(X)
        self.ranges_ = [_cover(list(bars)) for bars in zip(*diagrams, strict=True)]
        return self._draw(diagrams)

    def fit(self, X: Iterable[ArrayLike], y: object = None) -> "PersistenceImages":
        self.fit_transform(X)
        return self

    def transform(self, X: Iterable[ArrayLike]) -> Array:
        check_is_fitted(self)
        return self._draw(self._diagrams(X))

    def get_feature_names_out(self, input_features: object = None) -> Any:
        check_is_fitted(self)
        places = np.ndindex(len(self.ranges_), self.pixels, self.pixels)
        return np.array([f"h{dim}_{birth}_{persistence}" for dim, birth, persistence in places], object)
