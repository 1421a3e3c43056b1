"""Quality checks: figures measured on the scans and results, and the rules that judge them."""
