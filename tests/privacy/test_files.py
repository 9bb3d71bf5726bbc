import itertools
import math
import os
import stat
from contextlib import nullcontext
from pathlib import Path

import pytest

from dprobgd import Analysis
from dprobgd.errors import InputError
from dprobgd.privacy import files
from dprobgd.privacy.files import write_atomically
from tests.tables import people

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)  # noqa: PTH116 (it may be a descriptor)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o444])
def test_a_draft_is_never_more_open_than_the_file_it_replaces(tmp_path, monkeypatch, mode):
    (path := tmp_path / "f").touch()
    path.chmod(mode)
    modes, real = [], os.open

    def watched(name, flags, *rest, **more):
        descriptor = real(name, flags, *rest, **more)
        modes.extend([mode_of(descriptor)] * bool(flags & os.O_CREAT))
        return descriptor

    monkeypatch.setattr(os, "open", watched)
    write_atomically(path, "new")
    assert [created & ~mode for created in modes] == [0]
    assert (mode_of(path), path.read_text(), list(tmp_path.iterdir())) == (mode, "new", [path])


def test_a_new_file_follows_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        write_atomically(tmp_path / "f", b"")
    finally:
        os.umask(before)
    assert mode_of(tmp_path / "f") == 0o640


def test_the_file_and_then_its_folder_reach_the_disk(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda d: synced.append((stat.S_ISDIR(os.fstat(d).st_mode), path.exists()))
    )
    write_atomically(path := tmp_path / "f", "text")
    assert synced == [(False, False), (True, True)]


def test_only_a_regular_file_is_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (link := tmp_path / "link").symlink_to(pipe)
    for path in (pipe, link, tmp_path):
        with pytest.raises(InputError, match="not a regular file"):
            write_atomically(path, "text")
    assert pipe.is_fifo()


def test_a_charge_clears_the_drafts_of_its_budget_file_and_no_others(tmp_path, monkeypatch):
    analysis = Analysis(people(), 5, budget=tmp_path / "budget.json")
    analysis.describe("age", share=0.4)
    with monkeypatch.context() as killed:
        killed.setattr(Path, "replace", lambda *_: None)
        killed.setattr(Path, "unlink", lambda *_, **__: None)
        write_atomically(tmp_path / "model.json", "half")
        others = set(tmp_path.iterdir())
        write_atomically(tmp_path / "budget.json", "half")
    assert len(set(tmp_path.iterdir()) - others) == 1
    analysis.describe("age", share=0.4)
    assert set(tmp_path.iterdir()) == others


@pytest.mark.parametrize("refusals", [3, math.inf])
def test_where_an_open_file_blocks_a_write_waits_for_a_while(tmp_path, monkeypatch, refusals):
    monkeypatch.setattr(files, "_OPEN_FILES_BLOCK", True)
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", 0.1 if refusals == math.inf else 60)
    (path := tmp_path / "f").write_text("old")
    tries, replace = itertools.count(), Path.replace

    def blocked(draft, target):
        if next(tries) < refusals:
            raise PermissionError
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", blocked)
    with pytest.raises(PermissionError) if refusals == math.inf else nullcontext():
        write_atomically(path, "new")
    assert path.read_text() == ("old" if refusals == math.inf else "new")
    assert list(tmp_path.iterdir()) == [path]
