"""The page on which a whole study is reviewed, and what its marks mean for the group level."""
