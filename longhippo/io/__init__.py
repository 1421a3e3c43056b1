"""Reading and writing: images, tables and BIDS folders."""
