"""Runs every benchmark. What is in the cache is not measured again."""

import subprocess
import sys

NAMES = """
outline atlas_peer comparable geometry visits dbm level_set slab courses temporal
fluid gems subfields subfields_unguided subiculum
neighbours statistics robustness unusual engines speed kernels costs presets papers
"""

if __name__ == "__main__":
    for name in NAMES.split():
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
