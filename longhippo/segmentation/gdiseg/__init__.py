"""GDIseg and its four longitudinal methods (Chincarini 2016)."""
