import pytest

from speedgym.logs import load_trace, text


@pytest.fixture
def saved(tmp_path):
    """Saves a text or bytes under a name that says nothing of its format."""

    def save(content):
        path = tmp_path / "log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(saved):
    return lambda content, **options: load_trace(saved(content), **options)


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few kilobytes span many blocks."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 512)
