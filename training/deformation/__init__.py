"""Deformation in interferograms: a network with a head for the class and one for the box."""
