import os
import stat
import sys

import pytest

from sm_fdx._base.atomic import replacing
from sm_fdx._base.optional import require

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes and symbolic links")


def test_the_file_appears_only_at_the_end(tmp_path):
    path = tmp_path / "table.csv.gz"
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert temporary.suffixes == [".csv", ".gz"]
        assert not path.exists()
    assert [*tmp_path.iterdir()] == [path]
    assert path.read_text() == "new"


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")

    def write_half():
        with replacing(path) as temporary:
            temporary.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [*tmp_path.iterdir()] == [path]
    assert path.read_text() == "old"


@posix
def test_modes_and_links_are_as_after_a_plain_write(tmp_path):
    plain, new, link = tmp_path / "plain", tmp_path / "new.csv", tmp_path / "link.csv"
    plain.touch()
    with replacing(new):
        pass
    assert new.stat().st_mode == plain.stat().st_mode
    new.chmod(0o640)
    link.symlink_to(new)
    with replacing(link) as temporary:
        temporary.write_text("through the link")
    assert link.is_symlink()
    assert new.read_text() == "through the link"
    assert stat.S_IMODE(new.stat().st_mode) == 0o640


@pytest.mark.parametrize(("name", "cause"), [("no/a.csv", "no folder"), (".", "is a folder")])
def test_an_impossible_place_is_named(tmp_path, name, cause):
    with pytest.raises(OSError, match=cause), replacing(tmp_path / name):
        pass


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"sm_fdx\[excel\]"):
        require("openpyxl", "excel")
