"""Build the manual into a site: ``python -m docs.build FOLDER``. A broken link is an error.

The pages are copied as they lie in the repository, so that the same links work in both.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from mkdocs.commands.build import build
from mkdocs.config import load_config

from docs.reference import GENERATED

ROOT = Path(__file__).parents[1]
PAGES = (
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "benchmarks/README.md",
    "benchmarks/*/README.md",
    "longhippo/models/*.md",
)
_ATTACHED = ("LICENSE", "CITATION.cff", "docs/*.png", "benchmarks/*/*.png")


def files(*patterns: str) -> list[Path]:
    """List the repository's files that match."""
    return sorted(path for pattern in patterns for path in ROOT.glob(pattern))


def build_site(site: Path) -> None:
    """Copy the pages, fill in what is generated, and run MkDocs."""
    with tempfile.TemporaryDirectory() as folder:
        for source in files(*PAGES, *_ATTACHED):
            target = Path(folder, source.relative_to(ROOT))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
            if target.suffix == ".md":
                text = re.sub(
                    r"<!-- generated: (\w+) -->", lambda slot: GENERATED[slot[1]](), source.read_text()
                )
                target.write_text(text)
        build(load_config(str(ROOT / "docs" / "mkdocs.yml"), docs_dir=folder, site_dir=str(site.absolute())))


if __name__ == "__main__":
    build_site(Path(sys.argv[1]))
