"""Every module imports, with each library that it loads late. `make test-lowest` relies on this."""

import ast
import importlib
from pathlib import Path

import longhippo

OPTIONAL = ("dcm2niix", "pyopencl", "torch", "longhippo.segmentation.unet.train")


def test_everything_that_the_package_imports_is_there():
    package = Path(longhippo.__file__).parent
    folders = [package, *(path for path in package.iterdir() if path.is_symlink())]
    nodes = [
        node
        for folder in folders
        for path in folder.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
    ]
    wanted = {(a.name, None) for node in nodes if isinstance(node, ast.Import) for a in node.names}
    wanted |= {
        (node.module, a.name)
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for a in node.names
        if a.name != "*"
    }
    assert ("ants", None) in wanted
    for module, name in sorted(wanted, key=str):
        if not module.startswith(OPTIONAL):
            imported = importlib.import_module(module)
            assert name is None or hasattr(imported, name) or importlib.import_module(f"{module}.{name}")
