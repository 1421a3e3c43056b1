"""What `make model` needs besides the tools."""
