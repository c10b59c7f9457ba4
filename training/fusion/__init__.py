"""Radar and optical fusion, after Corradino et al. (2021, Energies 14, 197)."""
