"""The docstrings of the public builders and interfaces name what the code takes and gives."""

import inspect

import pytest

from docs import reference


def documented_names(item):
    sections = reference.parsed(item)[1]
    assert all(meaning for entries in sections.values() for meaning in entries.values())
    return [
        {name.lstrip("*") for names in sections[title] for name in names.split(", ")}
        for title in reference.SECTIONS
    ]


@pytest.mark.parametrize("item", reference.public_objects(), ids=lambda item: item.__name__)
def test_the_docstring_lists_every_parameter_input_and_output(item):
    parameters, inputs, outputs = documented_names(item)
    if inspect.isclass(item):
        arguments = set(inspect.signature(item.function).parameters) - {"out_dir"}
        assert parameters | inputs == arguments | {"num_threads"}
        assert outputs == set(item.output_spec().copyable_trait_names())
        return
    assert parameters == set(inspect.signature(item).parameters)
    if item.__name__.startswith("init_"):
        workflow = item()
        assert inputs == set(workflow.get_node("inputnode").interface._fields)
        assert outputs == set(workflow.get_node("outputnode").interface._fields)
