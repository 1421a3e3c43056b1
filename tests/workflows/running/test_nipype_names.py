"""The private names of Nipype that we override. If one goes or changes, our method would never be called."""

import ast
import importlib
import inspect

from nipype.interfaces.base import SimpleInterface
from nipype.pipeline.plugins import MultiProcPlugin, SLURMPlugin

from tests.helpers import ROOT

OF_PLUGINS = {
    "_submit_job": ["self", "node", "updatehash"],
    "_get_result": ["self", "taskid"],
    "_clear_task": ["self", "taskid"],
    "_send_procs_to_workers": ["self", "updatehash", "graph"],
}
PINNED = {
    MultiProcPlugin: OF_PLUGINS | {"_sort_jobs": ["self", "jobids", "scheduler"]},
    SLURMPlugin: OF_PLUGINS,
    SimpleInterface: {"_run_interface": ["self", "runtime"]},
}


def test_the_pinned_names_are_as_we_know_them():
    for base, methods in PINNED.items():
        assert {name: list(inspect.signature(getattr(base, name)).parameters) for name in methods} == methods

    class Always(SimpleInterface):
        _always_run = True

    assert Always.always_run
    assert "self._results" in inspect.getsource(SimpleInterface._list_outputs)


def test_no_other_private_name_is_used():
    """Each private attribute in a module that imports Nipype is pinned, or is unknown to Nipype's classes."""
    pinned = {name for methods in PINNED.values() for name in methods} | {"_always_run", "_results"}
    modules = ("pipeline.engine.nodes", "pipeline.engine.workflows", "pipeline.plugins.base")
    modules += ("pipeline.plugins.multiproc", "pipeline.plugins.slurm", "interfaces.base.core")
    theirs = set()
    for module in modules:
        theirs |= private_names(inspect.getsource(importlib.import_module(f"nipype.{module}")))
    sources = [
        path.read_text() for folder in ("workflows", "interfaces") for path in (ROOT / folder).rglob("*.py")
    ]
    ours = set().union(*(private_names(source) for source in sources if "from nipype" in source))
    assert ours & theirs == pinned


def private_names(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            names.add(node.attr)
        elif isinstance(node, ast.ClassDef):
            names |= {item.name for item in node.body if isinstance(item, ast.FunctionDef)}
    return {name for name in names if name.startswith("_") and not name.startswith("__")}
