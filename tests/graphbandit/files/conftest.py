import itertools

import pytest


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes in a new file, whose name tells nothing of its format."""
    numbers = itertools.count()

    def save(content):
        path = tmp_path / f"file{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
