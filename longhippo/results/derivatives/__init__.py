"""The files under the output folder: tables, label maps and their descriptions."""
