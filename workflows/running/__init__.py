"""Running the graphs: plugins, Pydra, the pool, SLURM, the ledger and logs."""
