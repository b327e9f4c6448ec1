"""Whatever the text, a parser returns a result or raises an `InputError`."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmem
from bmem.methods.base import Method
from bmem.methods.parsing import _classes, parse_method, parse_model

MODELS = [
    "arima(0,1,1)(0,1,1,12)",
    "arima(1,0,2, ma=[0, none], ar=-0.5)",
    "trend(smooth=true) + seasonal(12, harmonics=2) + noise(sigma=1)",
    "level + cycle(period=20) + regression(varying=true)",
    "statespace([[1]], [[1]], [1], [2], names=[level])",
]
METHODS = [
    "laplace",
    "grosserrors(kinds=(additive, slope), rate=0.01)",
    "GrossErrors.tuned('normal', 0.9)",
    "huber(2, coverage=0.9)",
    "gaussiansum(terms=4, additive_rate=0.1)",
    "scoret(5, kappa={'level': 0.5})",
]
VALUES = [
    *(
        "0 -1 3 0.5 1e-320 1e308 1e999 1j 99999999999 true none word '' b'x' "
        "... () [] {} {1} {[]:1} {1:2}"
    ).split(),
    *[
        "9" * 400,
        "[[1],[2,3]]",
        "[[1,2],[3,4]]",
        "[none]",
        "[word]",
        "(1,2)",
        "(1,1,1,99999999999)",
        "-word",
    ],
]
PIECES = st.sampled_from([*VALUES, *"()[],=+*.'\\\0\n\ud800", "**", ""]) | st.text(max_size=2)


@st.composite
def mutated(draw, texts):
    tokens = re.findall(r"[\w.]+|.", draw(st.sampled_from(texts)))
    for _ in range(draw(st.integers(1, 2))):
        tokens[draw(st.integers(0, len(tokens) - 1))] = draw(PIECES)
    return "".join(tokens)


def parse(kind, text):
    with suppress(bmem.InputError):
        found = parse_method(text) if kind is Method else parse_model(text, np.arange(9.0))
        assert isinstance(found, kind) and repr(found)


@pytest.mark.parametrize("kind, texts", [(bmem.Component, MODELS), (Method, METHODS)])
@settings(max_examples=300)
@given(data=st.data())
def test_mutated_text(kind, texts, data):
    parse(kind, data.draw(mutated(texts)))


@pytest.mark.parametrize("kind", [bmem.Component, Method])
def test_odd_values_for_every_argument(kind):
    required = {
        "arima": "p=1 d=0 q=1",
        "seasonal": "period=4",
        "statespace": "transition=[[1]] design=[[1]] state_cov=[1]",
    }
    for name, cls in _classes(kind).items():
        usual = dict(pair.split("=") for pair in required.get(name, "").split())
        for field in cls.__dataclass_fields__:
            for value in VALUES:
                parse(kind, f"{name}({', '.join(map('='.join, (usual | {field: value}).items()))})")


@pytest.mark.parametrize("name", ["estimator", "contaminated", "sum", "counterpart"])
def test_private_classes_are_not_offered(name):
    for parser in (parse_method, parse_model):
        with pytest.raises(bmem.InputError, match="is not a"):
            parser(name)
