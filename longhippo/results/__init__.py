"""One person's results: derivatives, quality checks, the report and the review page."""
