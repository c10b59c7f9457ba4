"""ONNX: the integer pipeline, and the float classifiers that it came from."""

FLOAT_MODELS = "onnx/"
"""Attachments under this prefix are float classifiers, converted when they were trained."""
