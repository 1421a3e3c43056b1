"""The public names, arguments and flags. `python -m tests.project.surface` prints them."""

import dataclasses
import inspect

from longhippo import interfaces, workflows
from longhippo.cli import parser, tools
from longhippo.configs.loader import preset_names
from longhippo.configs.settings import Settings
from longhippo.workflows.wiring import Options


def _flags(command, arguments):
    for action in arguments._actions:
        if isinstance(action.choices, dict):
            for name, tool in action.choices.items():
                yield from _flags(f"{command} {name}", tool)
            continue
        for flag in action.option_strings or [action.dest]:
            yield from (f"{command} {flag} {choice}".strip() for choice in action.choices or [""])


def _keys(prefix, section):
    for field in dataclasses.fields(section):
        value = getattr(section, field.name)
        yield from (
            _keys(f"{prefix}{field.name}.", value)
            if dataclasses.is_dataclass(value)
            else [prefix + field.name]
        )


def public_surface():
    yield from _flags("longhippo", parser.build_parser())
    yield from _flags("longhippo-tools", tools.build_parser(tools.tool_names()))
    yield from (f"preset {name}" for name in preset_names())
    yield from _keys("setting ", Settings())
    for name in workflows.__all__:
        builder = getattr(workflows, name)
        yield from (f"{name}({argument})" for argument in inspect.signature(builder).parameters)
        # What version 0.2 took as `**options`.
        if set(vars(Options(Settings()))) <= set(inspect.signature(builder).parameters):
            yield f"{name}(options)"
        for node in ("inputnode", "outputnode"):
            yield from (f"{name}.{node}.{field}" for field in builder().get_node(node).interface._fields)
    for name in interfaces.__all__:
        public = getattr(interfaces, name)
        if inspect.isclass(public):
            for kind, spec in (("inputs", public.input_spec), ("outputs", public.output_spec)):
                yield from (f"{name}.{kind}.{field}" for field in spec().copyable_trait_names())
        else:
            yield from (f"{name}({argument})" for argument in inspect.signature(public).parameters)


if __name__ == "__main__":
    print(*sorted(public_surface()), sep="\n")
