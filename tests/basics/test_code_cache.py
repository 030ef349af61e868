"""Compiled code is kept, and a cache that cannot be used only costs time."""

import errno
from pathlib import Path

import numba
import pytest

from loadside.basics import code_cache
from loadside.basics.compiler import kernel


@pytest.fixture
def doubling(tmp_path, monkeypatch):
    """Make the same kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        code_cache._announce.cache_clear()
        return kernel(double)

    return make


def test_the_first_compile_is_announced_and_the_second_is_not_needed(doubling, caplog):
    assert doubling()(2) == 4
    assert "Compiling" in caplog.text
    caplog.clear()
    again = doubling()
    assert again(3) == 6
    assert (sum(again.stats.cache_hits.values()), caplog.text) == (1, "")


@pytest.mark.parametrize("kept", [0, 0.5, 1])
def test_a_damaged_cache_is_made_again(doubling, tmp_path, kept):
    doubling()(2)
    (file,) = tmp_path.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content[: int(kept * len(content))])
    assert doubling()(4) == 8
    mended = doubling()
    assert mended(4) == 8
    assert sum(mended.stats.cache_hits.values()) == 1


def test_a_full_disk_leaves_nothing_half_written(doubling, tmp_path, monkeypatch):
    def overflow(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", overflow)
    assert doubling()(5) == 10
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
