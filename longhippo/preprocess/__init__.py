"""From raw scans to one box per hippocampus: prepare, align and locate."""
