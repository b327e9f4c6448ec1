"""What is promised: names, arguments and flags.

Add lines to `interface.txt`; never change or remove one.
"""

import inspect
import re
import tomllib
from pathlib import Path

import bmem
from bmem.cli import make_parser

ROOT = Path(__file__).parents[1]
# Of a component or a method, users are promised the constructor and these; the rest serves bmem
# itself.
EXTRAS = {"GrossErrors": ["tuned"], "ScoreT": ["asymptotic_se"], "MScale": ["calibration"]}
MADE_BY_BMEM = ("Posterior", "Estimate", "Batch", "Combination", "Plan", "Impact")
# What users write a component with: only these members are promised.
BUILDING_PARTS = {
    "Component": ["block", "__add__", "__radd__"],
    "Block": ["empty", "link", "diffuse", "stationary", "shown", "__getitem__", "__setitem__"],
    "Context": ["times", "fitted", "suffix"],
}


def arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield (
            f"{name}: {'keyword' if parameter.kind is parameter.KEYWORD_ONLY else position} "
            f"{parameter.name}{default}"
        )


def flags(command, parser):
    for action in parser._actions:
        for flag in action.option_strings or [f"<{action.dest}>"]:
            yield f"{command} {flag}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def has_member(cls, member):
    return hasattr(cls, member) or member in getattr(cls, "__dataclass_fields__", ())


def interface():
    for name in bmem.__all__:
        value = getattr(bmem, name)
        yield name
        members = EXTRAS.get(name, ["load", "names", "path"] * (name == "datasets"))
        if name in MADE_BY_BMEM:
            members = [
                m
                for m in [*dir(value), *getattr(value, "__dataclass_fields__", ())]
                if not m.startswith("_")
            ]
        elif name in BUILDING_PARTS:
            members = [m for m in BUILDING_PARTS[name] if has_member(value, m)]
        elif callable(value) and not (isinstance(value, type) and issubclass(value, Exception)):
            yield from arguments(name, value)
        for member in members:
            yield f"{name}.{member}"
            if inspect.isfunction(function := getattr(value, member, None)) or inspect.ismethod(
                function
            ):
                yield from arguments(f"{name}.{member}", function)
    yield from (f"datasets.load({name!r})" for name in bmem.datasets.names())
    yield from flags("bmem", make_parser())
    for command, parser in make_parser()._subparsers._group_actions[0].choices.items():
        yield from flags(f"bmem {command}", parser)


def test_the_interface_is_the_pinned_one():
    pinned = set((ROOT / "tests" / "interface.txt").read_text(encoding="utf-8").splitlines())
    assert pinned - set(interface()) == set(), "these are promised to users, and must come back"
    assert set(interface()) - pinned == set(), "add these to tests/interface.txt"


def test_type_checkers_and_the_reference_see_every_name():
    stub = (ROOT / "bmem" / "__init__.pyi").read_text(encoding="utf-8")
    assert set(re.findall(r'"(\w+)"', stub)) == set(bmem.__all__), (
        "see __all__ in bmem/__init__.pyi"
    )
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"::: bmem\.(\w+)", reference)) == set(bmem.__all__), "see docs/api.md"


def test_the_conda_environment_agrees_with_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    listed = set(
        re.findall(r"^  - ([\w-]+[<>=].*)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    )
    assert listed == {"python" + project["requires-python"]}
