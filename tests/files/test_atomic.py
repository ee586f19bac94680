import pytest

from pp_wdro.errors import InputError
from pp_wdro.files.atomic import atomic_path


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "plot.png").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "plot.png") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "plot.png", tmp_path / "latest.png"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_path(link) as scratch:
        assert scratch.suffix == ".png"
        scratch.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(("name", "message"), [("absent/plot.png", "does not exist"), (".", "is a folder")])
def test_a_path_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(InputError, match=message), atomic_path(tmp_path / name) as scratch:
        scratch.write_text("new")
