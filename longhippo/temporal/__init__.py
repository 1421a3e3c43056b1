"""The robust AR(1) temporal filter (Roy 2016)."""
