"""Runs ANTs SyN on a saved pair of images, to be timed from outside."""

import sys

import numpy as np

from longhippo.configs.loader import load_settings
from longhippo.dbm.ants_syn import register_syn

if __name__ == "__main__":
    register_syn(*np.load(sys.argv[1]), np.ones(3), load_settings(sys.argv[2]).dbm.registration)
