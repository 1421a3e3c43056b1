"""Make a person's visits comparable: in geometry, sharpness, contrast and shading."""
