"""The robust AR(1) filter over time (Roy 2016)."""
