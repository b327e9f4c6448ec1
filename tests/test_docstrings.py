"""Every public callable documents its arguments and what it returns, and has an example
that runs.
"""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bmem

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def public_objects():
    """What `interface.txt` promises, by name. A member that two classes share comes once."""
    lines = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
    found = {}
    for name in (line for line in lines if re.fullmatch(r"[\w.]+", line)):
        owner, _, member = name.partition(".")
        value = getattr(getattr(bmem, owner), member, None) if member else getattr(bmem, owner)
        documented = (
            callable(value) or inspect.isdatadescriptor(value) or inspect.ismethoddescriptor(value)
        )
        # Operators are described with their class.
        if documented and not member.startswith("__") and value not in found.values():
            found[name] = value
    return found


PUBLIC = public_objects()
CALLABLES = [name for name, value in PUBLIC.items() if callable(value)]
# Users receive these, and never construct them.
MADE_BY_BMEM = (
    "Posterior",
    "Estimate",
    "Batch",
    "Combination",
    "Plan",
    "Impact",
    "Block",
    "Context",
)


def section(text, title):
    match = re.search(rf"^{title}:\n((?:(?: .*)?\n)+)", text + "\n", re.MULTILINE)
    return match[1] if match else ""


def arguments(name, value):
    if name in MADE_BY_BMEM or isinstance(value, type) and issubclass(value, Exception):
        return []
    return [argument for argument in inspect.signature(value).parameters if argument != "self"]


@pytest.mark.parametrize("name", CALLABLES)
def test_a_callable_has_its_arguments_its_return_and_an_example(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    listed = re.findall(
        r"^    (\w+):", section(text, "Args") + section(text, "Attributes"), re.MULTILINE
    )
    assert [argument for argument in arguments(name, value) if argument not in listed] == [], (
        "add these to Args"
    )
    if not isinstance(value, type) and inspect.signature(value).return_annotation is not None:
        assert section(text, "Returns"), "add Returns"
    assert ">>>" in section(text, "Examples"), "add Examples"


@pytest.fixture(scope="module")
def names():
    """What every example may use; docs/api.md tells the reader."""
    y, model = bmem.datasets.load("nile"), bmem.Level() + bmem.Noise()
    result = bmem.sample(y, model, seed=1, progressbar=False)
    return {"bmem": bmem, "np": np, "pd": pd, "result": result, "estimate": bmem.fit(y, model)}


@pytest.mark.parametrize(
    "name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]
)
def test_the_examples_run(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, dict(names), name, None, 0)
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE),
        [],
    )
    failed = runner.run(examples, out=report.append).failed
    pyplot.close("all")
    assert not failed, "".join(report)
