import pytest

import markov_poisoning as mp


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **keywords):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mp.read(path, *arguments, **keywords)

    return read
