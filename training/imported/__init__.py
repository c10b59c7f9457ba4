"""Trees that a user trained elsewhere, as flight models."""
