import errno
import os
import stat
from pathlib import Path

import pytest

from subtsbr_cli.errors import SubtsbrError
from subtsbr_cli.output.files import write_atomically


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), SubtsbrError)],
)
def test_failed_write_leaves_the_old_file_and_nothing_else(fault, raised, tmp_path, monkeypatch):
    def fail(_):
        raise fault

    path = tmp_path / "r.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(path, "new")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_link_and_permissions_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, "new")
    assert link.is_symlink() and real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="no names for descriptors")
def test_file_that_a_shell_opened_to_append_is_appended_to(tmp_path):
    log = tmp_path / "log"
    log.write_text("old ")
    with log.open("a") as file:
        write_atomically(Path(f"/dev/fd/{file.fileno()}"), "new")
    assert log.read_text() == "old new"
