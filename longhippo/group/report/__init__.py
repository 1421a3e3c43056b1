"""The group's page, its figures and its methods text."""
