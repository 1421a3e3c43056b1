"""Typed, frozen settings, and the TOML presets that load into them."""
