"""Rounding one convolution: the step of each filter, the shift, and the weights."""

import numpy as np
from scipy.linalg import cholesky

from ....edge.network import Conv
from ....scenes.grid import Floats

_MOST_SHIFT, _MOST_COMPENSATED, _DAMPING = 28, 2048, 0.02


def steps_and_shift(
    weights: Floats, codes: Floats, least: Floats, bits: int, shared: bool
) -> tuple[Floats, int]:
    """What a code of each filter is worth, no finer than `least`, and the layer's shift.

    `weights` are (filters, taps), for the `codes` of (samples, taps). A longer shift gives the
    weights more digits, until a filter's overflow and its step must grow. This takes the shift
    with the least rounding noise, of the weights and the result, against each filter's own spread.
    """
    shifts = np.arange(_MOST_SHIFT + 1)[:, None]
    steps = np.maximum(least, np.abs(weights).max(1) * 2.0**shifts / (2 ** (bits - 1) - 1))
    if shared:
        steps = np.repeat(steps.max(1, keepdims=True), len(least), 1)
    noise = steps**2 * (1 + (weights != 0) @ codes.var(0) / 4.0**shifts)
    shift = int((noise / np.maximum((codes @ weights.T).var(0), least**2)).sum(1).argmin())
    return steps[shift], shift


def rounded(weights: Floats, codes: Floats, bits: int) -> Floats:
    """Whole weights. Each one's error is made up by those still to be rounded, as far as their
    inputs move with its own (Frantar, Ashkboos, Hoefler and Alistarh's GPTQ). Zeros stay zeros."""
    top, count = 2 ** (bits - 1) - 1, weights.shape[1]
    if not 1 < count <= min(_MOST_COMPENSATED, len(codes) // 4) or not weights.all():
        return np.round(weights).clip(-top, top)
    covariance = np.cov(codes.T)
    covariance += np.diag(_DAMPING * np.diag(covariance) + 1)
    factor, weights = cholesky(np.linalg.inv(covariance)), weights.copy()
    for k in range(count):
        whole = np.round(weights[:, k]).clip(-top, top)
        weights[:, k:] -= np.outer((weights[:, k] - whole) / factor[k, k], factor[k, k:])
    return np.round(weights)


def centred(weights: Floats, bias: Floats, shift: int, bits: int) -> tuple[Conv, list[int]]:
    """In an odd, square kernel; and where its centre lies from the first tap of `weights`."""
    side = max(weights.shape[2:]) | 1
    widths = [((side - n) // 2, (side - n + 1) // 2) for n in weights.shape[2:]]
    square = np.pad(weights, [(0, 0), (0, 0), *widths]).astype(np.int64)
    conv = Conv(square, np.round(bias).astype(np.int64), shift, bits)
    return conv, [side // 2 - before for before, _ in widths]
