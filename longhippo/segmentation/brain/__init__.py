"""The whole brain and the lateral ventricles: segmented once on the mean of the visits, and followed."""
