"""Telling what a user's model is, and handing it to its reader. Nothing is ever unpickled."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...edge import InputError
from ...scenes import SceneError
from ...scenes.errors import first_line
from ...scenes.files.limits import read_bytes
from ...scenes.files.text import decoded
from ..trees.ensemble import LibraryModel
from ..trees.from_lightgbm import load_lightgbm, read_lightgbm
from ..trees.from_ubjson import is_ubjson
from ..trees.wrappers import read_wrapped

MOST_BYTES = 2**31
_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|\xef\xbb|\0?[\s{]|\0?t\0")
_PICKLES = (".pkl", ".pickle", ".joblib", ".sav", ".dill", ".pt", ".pth")


def read_source(model: Any, dtype: Any = np.float64) -> LibraryModel:
    """Trees, for rows that will come as `dtype`."""
    return read_trees(opened(model), dtype)


def opened(model: Any) -> Any:
    """What a file holds; or an object, as it is."""
    if not isinstance(model, str | os.PathLike):
        return model
    try:
        return _from_file(Path(model))
    except SceneError as error:
        raise InputError(str(error).removeprefix(f"{Path(model)}: ")) from error
    except MemoryError as error:
        raise InputError("it does not fit in memory; use a smaller model") from error


def is_network(model: Any) -> bool:
    return type(model).__name__ == "ModelProto" and not any(
        node.op_type.startswith("TreeEnsemble") for node in model.graph.node
    )


def read_trees(model: Any, dtype: Any) -> LibraryModel:
    if isinstance(model, LibraryModel):
        return model
    if wrapped := read_wrapped(model, lambda inner: read_trees(inner, dtype), dtype):
        return wrapped
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if "xgboost" in packages:
        from ..trees.from_xgboost import read_xgboost

        return read_xgboost(model)
    if "lightgbm" in packages:
        return read_lightgbm(model)
    if type(model).__name__ == "ModelProto":
        from ..trees.from_onnx import read_onnx

        return read_onnx(model.SerializeToString())
    from ..trees.from_sklearn import read_sklearn

    return read_sklearn(model)


def _from_file(path: Path) -> Any:
    if not (content := read_bytes(path, MOST_BYTES)):
        raise InputError("it is empty; save the model again")
    if content[:1] == b"\x80" or path.suffix.lower() in _PICKLES:
        raise InputError(
            "it is a pickle, which can run any code and is never opened; "
            "save the model with skops.io.dump, as ONNX, or with the booster's `save_model`"
        )
    if content[:4] == b"\x89HDF" or path.suffix.lower() in (".keras", ".tflite", ".safetensors"):
        raise InputError("it is a network in its library's own form; export it as ONNX")
    if content[:2] == b"PK":
        from ..trees.from_sklearn import load_skops

        return load_skops(path)
    # ONNX starts with the tag of its version, whatever the file is called.
    named = path.suffix.lower() == ".json" and content[:1] != b"\x08"
    if (named or _TEXT.match(content)) and not is_ubjson(content):
        content = decoded(content, path, "cp1252").strip().encode()
    if re.match(rb"tree\s+version=", content):
        return load_lightgbm(decoded(content, path, "cp1252"))
    if content[:1] == b"{" and b'"tree_structure"' in content:
        try:
            dump = json.loads(content)  # nested as deep as its trees
        except (ValueError, RecursionError) as error:
            raise InputError("its JSON is damaged; save it again with `save_model`") from error
        return load_lightgbm(dump)
    if content[:1] == b"{" or (named and content[:1] != b"["):
        from ..trees.from_xgboost import load_booster

        return load_booster(content)
    if content[:1] == b"[" or content[:4] == b"binf":
        raise InputError("it is a dump, or XGBoost's old binary form; use `save_model`, to .json")
    return _onnx(content, path)


def _onnx(content: bytes, path: Path) -> Any:
    import onnx

    try:
        model = onnx.load_model_from_string(content)
        if not model.graph.node:
            raise ValueError("it has no nodes")
    except Exception as error:  # protobuf has its own types of error
        raise InputError(
            f"it is no model that can be read ({first_line(error)}); "
            "give ONNX, skops, or a file of XGBoost or LightGBM"
        ) from error
    try:  # PyTorch keeps the weights in a second file. onnx looks only inside this folder.
        onnx.load_external_data_for_model(model, str(path.parent))
    except Exception as error:
        raise InputError(
            f"its weights are in another file, which cannot be read ({first_line(error)}); "
            "keep the two together"
        ) from error
    return model
