"""What all else builds on: the image and its kernels, back ends, findings, sets of structures, errors."""
