"""A builder's docstring lists its parameters, inputs and outputs, each of which is described only once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Builder = TypeVar("Builder", bound=Callable[..., Any])

_PARAMETERS = {
    "name": "the workflow's name",
    "hemi": 'the side, "L" or "R"',
    "output_dir": "the derivatives folder; None is one in the report node's folder",
    "settings": "a preset's name, a TOML file or a `Settings`; None is the defaults",
    "model": "a model folder; None is the bundled model",
    "backend": '"cpu" or "gpu"',
    "num_threads": "the most CPU threads of one node",
    "size": "the number of visits and the largest scan, for the memory and time that the node asks for",
    "person": "a person as read from a BIDS data set, who takes the place of the inputs",
    "bids_root": "that data set, which the sources are named relative to",
    "cache_dir": "a folder that keeps each scan's pose and bias field, by content, for later runs",
}

_RAW_INPUTS = """\
Inputs
------
t1w : one person's raw T1w scans in order of time: for each visit a file, or a list of runs
years : optional: the visits' times
t2w : optional: for each visit, a T2w or None
participant : optional: the person's label; by default, that in the BIDS file names
sessions : optional: the visits' labels; by default, those in the BIDS file names"""


def _completed(builder: Builder, *sections: str) -> Builder:
    summary, *rest = (inspect.getdoc(builder) or "").split("\n\n")
    parameters = [f"{name} : {_PARAMETERS[name]}" for name in inspect.signature(builder).parameters]
    builder.__doc__ = "\n\n".join(
        [summary, "\n".join(["Parameters", "-" * 10, *parameters]), *sections, *rest]
    )
    return builder


def from_raw_scans(builder: Builder) -> Builder:
    """Add the parameters and inputs of a builder that starts from raw scans."""
    return _completed(builder, _RAW_INPUTS)


def documented_by(interface: type) -> Callable[[Builder], Builder]:
    """Add the parameters of a stage's builder, and the inputs and outputs that its interface lists."""
    _, heading, rest = (inspect.getdoc(interface) or "").partition("Inputs\n")
    return lambda builder: _completed(builder, heading + rest)
