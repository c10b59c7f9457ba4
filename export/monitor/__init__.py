"""The exports of a monitor: its update as C and as ONNX, and its projection for hls4ml."""

MASK = "monitor/mask.npy"
"""The attachment that says which pixels of the ground are watched."""
START = "monitor/start.npy"
"""The attachment that holds the state at the end of the baseline."""
