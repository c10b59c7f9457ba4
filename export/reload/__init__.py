"""Firmware whose trees and weights are data: its graph, its memory and its uploads."""
