"""PSNR, SSIM, SAM and RMSE as the paper uses them, added up a window at a time."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

# SSIM's Gaussian window is 11 x 11.
SSIM_SIGMA, SSIM_RADIUS = 1.5, 5


def ssim_map(image: np.ndarray, truth: np.ndarray, peak: float) -> np.ndarray:
    """For one band. NaN wherever the window leaves the image or meets a NaN."""

    def mean(plane: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(
            plane, SSIM_SIGMA, mode="constant", cval=np.nan, truncate=SSIM_RADIUS / SSIM_SIGMA
        )

    a, b = image / peak, truth / peak
    mean_a, mean_b = mean(a), mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    luminance = (2 * product + 0.01**2) / (squares + 0.01**2)
    return (
        luminance
        * (2 * (mean(a * b) - product) + 0.03**2)
        / (mean(a * a + b * b) - squares + 0.03**2)
    )


class Scores:
    """PSNR and SSIM are taken band by band and averaged. SAM is the mean angle over pixels, in
    degrees. RMSE is over all values. A score that has nothing to go on is NaN."""

    def __init__(self, bands: int, peak: float = 1.0) -> None:
        self.peak = peak
        self.counts, self.squares, self.windows, self.similarity = np.zeros((4, bands))
        self.pixels, self.angles = 0, 0.0

    def add(self, image: np.ndarray, truth: np.ndarray, scored: np.ndarray) -> None:
        """All are (bands, rows, columns). Values that are not `scored` are SSIM's context."""
        both = ~np.isnan(image + truth)
        for band, counted in enumerate(scored & both):
            if counted.any():
                self.counts[band] += np.count_nonzero(counted)
                self.squares[band] += ((image[band] - truth[band])[counted] ** 2).sum()
                similarity = ssim_map(image[band], truth[band], self.peak)[counted]
                self.windows[band] += np.count_nonzero(~np.isnan(similarity))
                self.similarity[band] += np.nansum(similarity)
        pixels = (scored & both).any(0)
        a, b = (np.where(both, planes, 0)[:, pixels] for planes in (image, truth))
        lengths = np.sqrt((a * a).sum(0) * (b * b).sum(0))
        cosines = (a * b).sum(0)[lengths > 0] / lengths[lengths > 0]
        self.pixels += len(cosines)
        self.angles += float(np.degrees(np.arccos(cosines.clip(-1, 1))).sum())

    @property
    def band_rmse(self) -> np.ndarray:
        return np.sqrt(_ratio(self.squares, self.counts))

    @property
    def band_psnr(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 20 * np.log10(self.peak / self.band_rmse)

    @property
    def band_ssim(self) -> np.ndarray:
        return _ratio(self.similarity, self.windows)

    @property
    def psnr(self) -> float:
        """Bands without any error are left out of the mean, which they would make infinite."""
        finite = self.band_psnr[np.isfinite(self.band_psnr)]
        return float(finite.mean()) if finite.size else np.inf if self.counts.any() else np.nan

    @property
    def ssim(self) -> float:
        return float(self.band_ssim[self.windows > 0].mean()) if self.windows.any() else np.nan

    @property
    def sam(self) -> float:
        return self.angles / self.pixels if self.pixels else np.nan

    @property
    def rmse(self) -> float:
        return float(np.sqrt(_ratio(self.squares.sum(), self.counts.sum())))


def _ratio(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)


def score(image: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> Scores:
    """Compare whole arrays of (rows, cols, ...)."""
    a, b = (
        np.moveaxis(x.reshape(*x.shape[:2], -1), 2, 0).astype(np.float64) for x in (image, truth)
    )
    scores = Scores(len(a), peak)
    scores.add(a, b, np.ones(a.shape, bool))
    return scores
