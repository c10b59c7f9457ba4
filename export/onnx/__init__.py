"""ONNX: the integer pipeline, and the float classifiers that it came from."""
