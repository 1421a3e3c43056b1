"""Images, checked and normalised as they are read."""
