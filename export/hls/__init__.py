"""An hls4ml project, with the graph as a streaming custom layer."""
