"""Stage 10: a study's statistics, from the people's output files."""
