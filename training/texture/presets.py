"""The defaults behind a recipe. A stage takes its own table, then that of its classifier."""

from typing import Any

_TEXTURE = {
    "properties": ["contrast", "dissimilarity", "homogeneity", "asm"],
    "glcm_windows": [5],
    "offsets": [[0, 1], [1, 1], [1, 0], [1, -1]],
    "levels": 16,
}
_PUBLISHED_STAGE = {
    "samples": 1_000_000,
    "balance": "smote",
    "smoothing": [1],
    "tune_threshold": False,
    "leaf_bits": 12,
}
_FLIGHT_STAGE = {
    "samples": 25_000,
    "balance": "undersample",
    "smoothing": [1, 5, 11, 21, 35, 51],
    "tune_threshold": True,
    "leaf_bits": 6,
}
CNN: dict[str, Any] = {
    "channels": [8, 4],
    "kernels": [1, 3],
    "samples": 100_000,
    "steps": 1500,
    "learning_rate": 0.01,
    "weight_decay": 0.03,
    "weight_bits": 5,
    "activation_bits": 7,
}

_STATISTICS = [
    *("backscatter", "variation", "detail", "polarisation"),
    *("change", "difference", "decorrelation"),
]

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "reference": {
        "features": {
            **_TEXTURE,
            "statistics": ["power", "ratio", "ndi", "cv"],
            "windows": [5],
            "each_direction": True,
            "spread_levels": True,
            "thresholds": "scene",
            "despeckle": "refined-lee",
            "bits": 14,
            "fraction_bits": 9,
            "prune": False,
        },
        "detect": {**_PUBLISHED_STAGE, "classifier": "forest"},
        "identify": {**_PUBLISHED_STAGE, "classifier": "xgboost"},
        "cnn": CNN,
        "forest": {"trees": 200, "depth": 0},
        "xgboost": {
            "trees": 200,
            "depth": 3,
            "learning_rate": 0.005,
            "gamma": 1,
            "colsample_bytree": 0.8,
            "reg_alpha": 1,
            "reg_lambda": 5,
            "min_child_weight": 5,
        },
    },
    "flight": {
        "features": {
            **_TEXTURE,
            "statistics": _STATISTICS,
            "windows": [5, 11, 21, 31],
            "each_direction": False,
            "spread_levels": False,
            "thresholds": "trained",
            "despeckle": "none",
            "bits": 8,
            "fraction_bits": 6,
            "prune": True,
        },
        "detect": {**_FLIGHT_STAGE, "classifier": "xgboost"},
        "identify": {**_FLIGHT_STAGE, "classifier": "xgboost"},
        "cnn": CNN,
        "forest": {"trees": 20, "depth": 6, "min_samples_leaf": 50},
        "xgboost": {
            "trees": 40,
            "depth": 5,
            "learning_rate": 0.3,
            "colsample_bynode": 0.3,
            "min_child_weight": 30,
        },
    },
}
_POOLED_FLIGHT = {
    # ASM keeps whole lines of pixels, which is what cells are there to avoid.
    "properties": ["contrast", "dissimilarity", "homogeneity"],
    "statistics": [*_STATISTICS, "mismatch"],
    # A pooled feature costs less F1 than validation can resolve, so dropping one would be chance.
    "prune": "to-fit",
}


def preset_for(name: str, pool: int) -> dict[str, dict[str, Any]]:
    """For cells of `pool` pixels: each window becomes the least odd number of cells to cover it."""
    tables = {section: dict(table) for section, table in PRESETS[name].items()}
    for table in tables.values():
        for key in table.keys() & {"windows", "smoothing"}:
            table[key] = sorted({-(-side // pool) | 1 for side in table[key]})
    # Cells are quick to fit, and with more folds one seldom holds all of a kind of ground.
    tables["validation"] = {"folds": 8} if pool > 1 else {}
    if name == "flight" and pool > 1:
        tables["features"] |= _POOLED_FLIGHT
    return tables
