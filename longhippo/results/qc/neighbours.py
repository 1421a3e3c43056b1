"""The neighbours' rules."""

from longhippo.results.qc.structures import set_rules
from longhippo.segmentation.neighbours.structures import NEIGHBOURS

NEIGHBOUR_RULES = set_rules(NEIGHBOURS)
