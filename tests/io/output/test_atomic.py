import os
import stat

import pytest

import bmem
from bmem.io.output.atomic import atomic


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("kept", [0o600, 0o664, 0o400])
def test_a_file_keeps_its_mode_and_its_replacement_is_private_meanwhile(tmp_path, kept):
    path = tmp_path / "result"
    path.write_text("old")
    path.chmod(kept)
    with atomic(path) as partial:
        partial.write_text("new")
        assert mode(partial) == 0o600
    assert path.read_text() == "new" and mode(path) == kept


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    with atomic(tmp_path / "new") as partial:
        partial.write_text("new")
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


def test_save_writes_through_a_link(point, tmp_path):
    target = tmp_path / "target.nc"
    target.touch(0o600)
    link = tmp_path / "link.nc"
    link.symlink_to(target.name)
    point.save(link)
    assert link.is_symlink()
    assert mode(target) == 0o600
    assert repr(bmem.load(target).model) == repr(point.model)


def test_what_is_not_a_file_is_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with pytest.raises(bmem.InputError, match="not a file"), atomic(pipe) as partial:
        partial.write_text("new")
    assert pipe.is_fifo()
