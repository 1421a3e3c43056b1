"""A BIDS study: its people, their scans and the times of their visits."""
