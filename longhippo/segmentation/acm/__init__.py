"""The OLM-ACM level set and the graph cuts that train it (Zarpalas 2014)."""
