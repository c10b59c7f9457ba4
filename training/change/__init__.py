"""Change detection by k-means, after Corradino et al. (2021, Energies 14, 197)."""
