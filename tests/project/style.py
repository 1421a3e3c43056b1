"""Find what ruff does not: packed assignments, and docstrings that open with a footnote.

`python -m tests.project.style [FILE or FOLDER ...]` lists them.
"""

import ast
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = ("cli", "configs", "interfaces", "longhippo", "workflows")

# A remark on one argument, or on a special case, where the reader looks for what the function does.
_FOOTNOTE = re.compile(r"`|(All|Both|If|It|None|Only|They|Unlike|Where|With|Without)\b")
# These may open what a class or a property is, but not what a function does. Ruff knows only a few of them.
_NO_VERB = re.compile(
    r"(As|By|Each|Every|For|From|How|In|Of|On|One|Over|Such|That|Those|Until|What|Whether|Which|Why)\b"
)


def python_files(places):
    """List the source files under `places`, each once, whatever links lead to it."""
    paths = [ROOT / place for place in places]
    files = [file for path in paths for file in (path, *path.rglob("*.py")) if file.is_file()]
    # The benchmarks install other people's packages into their cache.
    files = [file for file in files if not file.is_relative_to(ROOT / "benchmarks" / ".cache")]
    return sorted({file.resolve() for file in files})


def packed_assignments(tree):
    """Find ``a, b = x, y`` where two lines would do, and ``a, b = zip(*rows)``, which hides the fields."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple | ast.List):
            side_by_side = isinstance(node.value, ast.Tuple) and not _is_simultaneous(node)
            if side_by_side or _transposes(node.value):
                yield node


def _is_simultaneous(node):
    """Tell whether no order of single assignments would do the same, as in a swap."""
    targets = [ast.unparse(target) for target in node.targets[0].elts]
    reads = [{ast.unparse(part) for part in ast.walk(value)} for value in node.value.elts]
    waiting = set(range(min(len(targets), len(reads))))
    while free := {n for n in waiting if not any(targets[n] in reads[other] for other in waiting - {n})}:
        waiting -= free
    return bool(waiting)


def _transposes(value):
    calls = [node for node in ast.walk(value) if isinstance(node, ast.Call)]
    zips = [call for call in calls if getattr(call.func, "id", None) == "zip"]
    return any(isinstance(argument, ast.Starred) for call in zips for argument in call.args)


def footnotes(scope):
    """Find the public functions, classes and methods whose docstring does not open with what they are for."""
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            opening = ast.get_docstring(node) or ""
            if _FOOTNOTE.match(opening) or (_acts(node) and _NO_VERB.match(opening)):
                yield node
            if isinstance(node, ast.ClassDef):
                yield from footnotes(node)


def _acts(node):
    is_property = any("property" in ast.unparse(decorator) for decorator in node.decorator_list)
    return isinstance(node, ast.FunctionDef) and not is_property


def offences(path):
    """Describe what is wrong in one file. Docstrings are judged in the package only."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    name = path.relative_to(ROOT)
    found = [(node.lineno, "packed assignment") for node in packed_assignments(tree)]
    if name.parts[0] in PACKAGE:
        found += [(node.lineno, f"{node.name}: say first what it does") for node in footnotes(tree)]
    return [f"{name}:{line}: {what}" for line, what in sorted(found)]


if __name__ == "__main__":
    for file in python_files(sys.argv[1:] or PACKAGE):
        for offence in offences(file):
            print(offence)
