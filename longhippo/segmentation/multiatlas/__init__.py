"""Multi-atlas priors for the whole hippocampus."""
