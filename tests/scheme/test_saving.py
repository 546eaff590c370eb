import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from stream_mil import Scheme, SchemeError
from stream_mil._scheme.stored.atomic import atomic_file

SCHEME = Scheme.from_json('{"format": 1, "features": {"x": {"cuts": [1], "codes": [1, 2]}}}')


def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "scheme.json"
    SCHEME.save(path)

    def write_half():
        with atomic_file(path) as file:
            file.write(b'{"for')
            file.flush()
            assert Scheme.load(path) == SCHEME
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert Scheme.load(path) == SCHEME
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_a_link_and_the_files_mode(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    SCHEME.save(str(link))
    assert link.is_symlink()
    assert Scheme.load(target) == SCHEME
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor() as pool:
        read = pool.submit(Scheme.load, pipe)
        SCHEME.save(pipe)
    assert read.result() == SCHEME
    assert pipe.is_fifo()


def test_a_missing_folder_is_reported_under_the_name_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere/scheme\.json'$"):
        SCHEME.save(tmp_path / "nowhere" / "scheme.json")


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(195_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(SchemeError, match="over the limit of 64 MiB"):
            Scheme.load(file.name)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
