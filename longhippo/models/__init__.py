"""Model folders, and the bundled model."""
