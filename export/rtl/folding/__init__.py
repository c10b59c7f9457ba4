"""Units that do many trees or products in turn, and the banks that hold their numbers."""
