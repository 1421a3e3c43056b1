"""Statistics of people and of studies."""
