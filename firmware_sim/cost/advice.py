"""When a model does not fit: which stage is to blame, and what to change."""

import re
from collections.abc import Mapping
from typing import Any

from ...export.rtl.pipeline import Pipeline
from .devices import Device, Resources
from .estimate import estimate

_WINDOWS = "raise `pool`, or drop the widest of `windows`"
_REMEDIES = {
    "trees": "lower `trees`, `depth` or `leaf_bits`",
    "conv": "lower `channels` or `weight_bits`",
    "fringes": "lower `patch`",
    "smoothing": "lower `smoothing`",
    "glcm": "drop asm or entropy from `properties`, or use fewer `offsets`",
    "glcm_averages": f"{_WINDOWS}, or some `properties`",
    "grey_levels": "lower `levels`",
    "despeckle": 'lower `lee_window`, or set `despeckle = "none"`',
    "window_statistics": f"{_WINDOWS}, or variation and detail from `statistics`",
    "change_features": f"{_WINDOWS}, or decorrelation from `statistics`",
    "roughness": "drop roughness from `statistics`, or keep one of `windows`",
    "difference": "lower `window`",
    "basic_features": "drop cv from `statistics`",
    "feature_codes": "lower `bits`, or use fewer features",
    "interface": "use shorter lines, or fewer bands",
}


def blame(stages: Mapping[str, Resources], shares: Mapping[str, float]) -> list[dict[str, Any]]:
    """An entry for each resource that runs out."""
    entries = []
    for resource in (name for name, share in shares.items() if share > 1):
        amounts = {stage: getattr(part, resource) for stage, part in stages.items()}
        stage = max(amounts, key=amounts.__getitem__)
        kind = re.sub(r".*(trees|conv)\d*$", r"\1", stage)
        entries.append(
            {
                "resource": resource,
                "stage": stage,
                "stage_share": amounts[stage] / (sum(amounts.values()) or 1),
                "remedy": _REMEDIES.get(kind, _WINDOWS),
                "fitting_width": None,
            }
        )
    return entries


def shorter_line(pipeline: Pipeline, device: Device, width: int) -> int | None:
    """Blocks come in powers of two, so only those widths are worth trying."""
    for shorter in (1 << k for k in reversed(range((width - 1).bit_length()))):
        used = Resources.total(estimate(pipeline, device, shorter).values())
        if shorter > 4 * pipeline.graph.halo and used.bram <= device.bram:
            return shorter
    return None
