"""Networks that a user trained elsewhere: from ONNX to layers, and from layers to the graph."""
