import os
import stat

import pytest

from des_chem.atomic import atomic_write, check_writable


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as temporary:
        temporary.write_text("new")
        raise KeyboardInterrupt
    check_writable(tmp_path / "other.csv")
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


def test_permissions_and_links_are_as_after_an_ordinary_write(tmp_path):
    ordinary, target, link = (tmp_path / name for name in ("ordinary", "target", "link"))
    ordinary.touch()
    with atomic_write(target) as temporary:
        temporary.write_text("first")
    assert target.stat().st_mode == ordinary.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as temporary:
        temporary.write_text("second")
    assert (link.is_symlink(), target.read_text(), stat.S_IMODE(target.stat().st_mode)) == (
        True,
        "second",
        0o640,
    )


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with atomic_write(pipe) as temporary:
        temporary.write_text("data")
    assert (os.read(reader, 10), pipe.is_fifo()) == (b"data", True)
    os.close(reader)


@pytest.mark.parametrize(("name", "cause"), [("absent/out.csv", "does not exist"), ("", "is a folder")])
def test_an_unwritable_path_is_found_beforehand(name, cause, tmp_path):
    with pytest.raises(OSError, match=f"cannot write .*{cause}"):
        check_writable(tmp_path / name)
