"""NIfTI images, checked and normalised as they are read."""
