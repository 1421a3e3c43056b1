"""The Bayesian longitudinal mesh model (Iglesias 2016)."""
