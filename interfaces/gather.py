"""Putting the outputs of several nodes into one list or dict, as Nipype connects only whole inputs."""

from dataclasses import dataclass
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, DynamicTraitedSpec, TraitedSpec, traits
from nipype.interfaces.io import add_traits

from longhippo.interfaces.nested import leaves, replace_leaves
from longhippo.interfaces.stage import Interruptible


class _Inputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    pass


class _Outputs(TraitedSpec):
    out = traits.Any()


@dataclass(frozen=True)
class ForEach:
    """A template to fill once for each item of its inputs, which are lists of one length."""

    template: Any


class Gather(Interruptible):
    """Fill `template`, whose every string names an input."""

    input_spec = _Inputs
    output_spec = _Outputs
    # Nipype hashes files by content at most, and this node is about their paths.
    _always_run = True

    def __init__(self, template: Any) -> None:
        super().__init__()
        self.template = template
        add_traits(self.inputs, _names(template))

    def compute(self) -> dict[str, Any]:
        """Fill the template with the connected inputs."""
        return filled(self.template, **self.inputs.trait_get())


def _names(template: Any) -> list[str]:
    inner = template.template if isinstance(template, ForEach) else template
    return [leaf for leaf in leaves(inner) if isinstance(leaf, str)]


def filled(template: Any, /, **items: Any) -> dict[str, Any]:
    """Replace each name in a nested list or dict by the item of that name, as the output `out`."""
    if isinstance(template, ForEach):
        names = _names(template)
        rows = [
            dict(zip(names, row, strict=True)) for row in zip(*map(items.__getitem__, names), strict=True)
        ]
        return {"out": [filled(template.template, **row)["out"] for row in rows]}
    return {"out": replace_leaves(template, str, items.__getitem__)}
