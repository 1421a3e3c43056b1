"""Known change, put into a real scan: the test bench of every method."""
