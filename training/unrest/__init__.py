"""The unrest monitor, after Gaddes (2019, University of Leeds thesis)."""
