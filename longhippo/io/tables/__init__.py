"""Tables as people save them, and the numbers, ids and dates in their cells."""
