"""Tables, quality checks and HTML pages."""
