import os
import tempfile

import pytest

from markov_poisoning.caches import make_caches_writable


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "home")})
    return os.environ


def test_an_ordinary_home_is_left_alone(environment):
    make_caches_writable()
    assert not {"XDG_CACHE_HOME", "MPLCONFIGDIR"} & set(environment)


def test_without_a_home_caches_go_to_one_folder_unless_others_can_write_to_it(
    environment, tmp_path
):
    def chosen():
        make_caches_writable()
        assert os.access(environment.pop("MPLCONFIGDIR"), os.W_OK)
        return tmp_path / environment.pop("XDG_CACHE_HOME")

    (tmp_path / "home").touch()  # not even root can write under a file
    first = chosen()
    assert chosen() == first
    first.chmod(0o777)
    assert chosen() != first
