"""Fitting convolutional networks. Only `modules` and `optimiser` need PyTorch."""

from importlib.util import find_spec

from ...edge import InputError


def require_torch() -> None:
    if not find_spec("torch"):
        raise InputError("training a network needs PyTorch; run `pip install 'lapilli[cnn]'`")
