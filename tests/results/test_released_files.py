"""Results whose model and method bmem chose itself, as an earlier release saved them.

Beside each file is what `answers` gave in that release. Neither is ever rewritten.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmem

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")

FIXTURES = Path(__file__).parent / "fixtures"
# Two ordinary values and a spike. The floored series has an episode of shifts and a run of spikes.
NEW_VALUES = {"floored": [0.4, 0.6, 7.0], "counts": [1, 2, 25], "calendar": [101.0, 98.0, 160.0]}


def columns(table):
    return {
        name: column.tolist() if column.dtype.kind in "fi" else list(map(str, column))
        for name, column in table.rename_axis("row").reset_index().items()
    }


def answers(result):
    tables = {
        "events": result.outliers(),
        "summary": result.summary(),
        "forecast": result.forecast(3),
    }
    return {"text": [repr(result.model), repr(result.method)]} | {
        name: columns(table) for name, table in tables.items()
    }


@pytest.mark.parametrize("name", NEW_VALUES)
def test_a_chosen_result_gives_the_answers_that_it_gave_when_written(name):
    recorded = json.loads((FIXTURES / f"version-2-{name}.json").read_text(encoding="utf-8"))
    found = answers(bmem.load(FIXTURES / f"version-2-{name}.nc"))
    assert found["text"] == recorded.pop("text")
    for table, expected in recorded.items():
        for column, values in expected.items():
            if isinstance(values[0], str):
                assert found[table][column] == values
            else:
                np.testing.assert_allclose(found[table][column], values, rtol=1e-6, err_msg=column)


@pytest.mark.parametrize("name", NEW_VALUES)
def test_a_chosen_result_can_be_updated_and_saved_again(name, tmp_path):
    old = bmem.load(FIXTURES / f"version-2-{name}.nc")
    new = old.update(NEW_VALUES[name])
    np.testing.assert_array_equal(new.y, [*old.y, *NEW_VALUES[name]])
    assert answers(new)["text"] == answers(old)["text"]
    assert set(new.outliers()["time"]) >= {*old.outliers()["time"], new.y.index[-1]}
    assert (new.forecast(12)["lower"] >= 0).all()
    new.save(tmp_path / "result.nc", pointwise=False)
    pd.testing.assert_frame_equal(bmem.load(tmp_path / "result.nc").forecast(12), new.forecast(12))
