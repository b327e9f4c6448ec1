"""Whatever has happened to a saved file, `load` gives a result or an `InputError`."""

import json
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bmem
from bmem.results.storage.checksum import append_checksum

FIXTURES = Path(__file__).parent / "fixtures"
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    3,
    10**30,
    0.5,
    float("nan"),
    "",
    "Level",
    [],
    {},
    {"array": 0},
    {"tuple": []},
]
ARRAY_CHANGES = {
    "shorter": lambda a: a[:-1],
    "narrower": lambda a: a[..., :-1],
    "another axis": lambda a: a[None],
    "single precision": lambda a: a.astype(np.float32),
    "infinite": lambda a: a + np.inf,
    "missing": lambda a: a * np.nan,
    "negative": lambda a: -1 - a,
    "large": lambda a: a + 10**6,
    "reversed": lambda a: a[::-1],
}


class Saved:
    """A file taken apart, to be put together with a change, and with a checksum that suits the
    change.
    """

    def __init__(self, source, path):
        self.bytes = source.read_bytes()
        self.path = path
        self.tree = xr.load_datatree(source, engine="h5netcdf")
        self.contents = json.loads(self.tree["bmem"].attrs["contents"])

    def load(self, own, **groups):
        root = xr.Dataset(attrs=self.tree.attrs)
        xr.DataTree.from_dict({"/": root, "bmem": own, **groups}).to_netcdf(
            self.path, engine="h5netcdf"
        )
        if root.attrs["bmem_format"] > 1:
            append_checksum(self.path)
        return bmem.load(self.path)

    def with_entry(self, place, value):
        contents = json.loads(json.dumps(self.contents))
        reduce(getitem, place[:-1], contents)[place[-1]] = value
        return self.load(self.tree["bmem"].to_dataset().assign_attrs(contents=json.dumps(contents)))

    def with_array(self, name, change):
        own = self.tree["bmem"].to_dataset()
        array = ARRAY_CHANGES[change](own[name].values)
        return self.load(own.assign({name: ([f"axis_{i}" for i in range(array.ndim)], array)}))

    def array_at(self, *keys):
        return f"array_{reduce(lambda part, key: part['dict'][key], keys, self.contents)['array']}"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    found = {}
    for kind in ("posterior", "estimate"):
        old = FIXTURES / f"version-1-{kind}.nc"
        bmem.load(old).save(folder / "new.nc", pointwise=True)
        found |= {
            f"{age} {kind}": Saved(f, folder / "x.nc")
            for age, f in (("old", old), ("new", folder / "new.nc"))
        }
    return found


every_file = pytest.mark.parametrize(
    "name", ["old posterior", "old estimate", "new posterior", "new estimate"]
)


def places_in(value, place=()):
    for key, part in (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    ):
        yield (*place, key)
        yield from places_in(part, (*place, key))


def answers_or_refuses(load):
    with suppress(bmem.InputError):
        result = load()
        repr(result), result.summary(), result.outliers(), result.forecast(1)


@every_file
@given(st.randoms(use_true_random=True))
def test_changed_bytes(files, name, random):
    saved = files[name]
    changed = bytearray(files[name].bytes)
    for _ in range(random.randint(1, 3)):
        changed[random.randrange(len(changed))] ^= random.randint(1, 255)
    saved.path.write_bytes(changed)
    if name.startswith("new"):
        with pytest.raises(bmem.InputError, match="checksum"):
            bmem.load(saved.path)
    else:
        with suppress(bmem.InputError):
            repr(bmem.load(saved.path))


@pytest.mark.parametrize("name", ["old posterior", "old estimate", "new estimate"])
@given(st.data())
def test_changed_contents(files, name, data):
    place = data.draw(st.sampled_from(list(places_in(files[name].contents))))
    answers_or_refuses(
        lambda: files[name].with_entry(place, data.draw(st.sampled_from(ODD_VALUES)))
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["old posterior", "new estimate"])
@given(st.data(), st.sampled_from(list(ARRAY_CHANGES)))
def test_changed_arrays(files, name, data, change):
    array = data.draw(st.sampled_from(list(files[name].tree["bmem"].data_vars)))
    answers_or_refuses(lambda: files[name].with_array(array, change))


@pytest.mark.parametrize("entry", ["model", "method", "seed", "fitted", "problems"])
def test_an_empty_entry_is_named(files, entry):
    with pytest.raises(bmem.InputError, match=f"x.nc' is damaged: the entry '{entry}'"):
        files["old estimate"].with_entry(("dict", entry), None)


def test_a_text_of_a_wrong_length_never_reaches_hdf5(files):
    saved = files["old estimate"]
    first = saved.bytes.index(b"GCOL") + 16
    saved.path.write_bytes(saved.bytes[:first] + bytes(16) + saved.bytes[first + 16 :])
    with pytest.raises(bmem.InputError, match="wrong length"):
        bmem.load(saved.path)


def test_an_index_that_is_one_number_never_reaches_pandas(files):
    saved = files["old estimate"]
    place = next(
        place for place in places_in(saved.contents) if place[-3:] == ("frame", 1, "index")
    )
    with pytest.raises(bmem.InputError, match="damaged"):
        saved.with_entry(place, 3)


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        (("data", "values"), "shorter", "'data'"),
        (("trace", "entries"), "narrower", "'entries' has the wrong shape"),
        (("trace", "entries"), "single precision", "'entries' has the wrong shape or type"),
        (("trace", "entries"), "missing", "'entries' has impossible"),
        (("trace", "probability"), "large", "'probability'"),
        (("trace", "shocks", "cells"), "large", "'cells'"),
        (("trace", "shocks", "draws"), "negative", "'draws'"),
        (("trace", "shocks", "w"), "negative", "'w'"),
        (("trace", "shocks", "bounds"), "reversed", "out of order"),
    ],
)
def test_an_impossible_array_is_named(files, keys, change, message):
    saved = files["old posterior"]
    with pytest.raises(bmem.InputError, match=message):
        saved.with_array(saved.array_at(*keys), change)


def test_the_checksum_covers_the_pointwise_groups_and_may_not_be_dropped(files):
    saved = files["new posterior"]
    number = saved.tree["log_likelihood/y"].values.flat[7]
    for changed in (
        saved.bytes.replace(number.tobytes(), (number + 1).tobytes()),
        saved.bytes.rpartition(b"\nbmem")[0],
    ):
        saved.path.write_bytes(changed)
        with pytest.raises(bmem.InputError, match="checksum"):
            bmem.load(saved.path)


def test_pointwise_arrays_in_doubt_are_computed_again(files):
    saved = files["new posterior"]
    groups = {name: node.to_dataset() for name, node in saved.tree.children.items()}
    right = groups["log_likelihood"]
    result = saved.load(groups.pop("bmem"), **groups | {"log_likelihood": right * np.nan})
    np.testing.assert_array_equal(result.idata["log_likelihood/y"], right["y"])
