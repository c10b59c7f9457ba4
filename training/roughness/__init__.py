"""Roughness from one or two radar bands, after Rogic et al. (2023, Remote Sensing 15, 2791)."""
