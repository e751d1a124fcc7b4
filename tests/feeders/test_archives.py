import bz2
import gzip
import io
import lzma
import tarfile

import pytest

from feeders import InputError, read
from feeders.files import sources
from tests.aemo_stand_in import zipped
from tests.feeders.samples import noted, prices

FILE = prices("2025-01-01", [1, 2]).encode()


def tarred(content):
    member = tarfile.TarInfo("./month.csv")
    member.size = len(content)
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def nested(depth):
    return zipped({"inner": nested(depth - 1)}) if depth else FILE


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, tarred, lambda _: nested(4)]
)
def test_an_archive_is_known_by_its_content(load, pack):
    assert load(pack(FILE), "download").series("price").tolist() == [1, 2]


def test_what_is_not_data_is_passed_over_in_a_folder_or_archive(write, tmp_path):
    write(zipped({"a.csv": FILE, "__MACOSX/._a.csv": b"\0\5", "read me.txt": "Hello"}), "sub/a.zip")
    write(b"\0\0", ".DS_Store")
    write("id,postcode\n1,2000\n", "customers.csv")
    dataset = read(tmp_path)
    assert dataset.series("price").tolist() == [1, 2] and noted(dataset, "2 files passed over")


def test_a_faulty_file_in_a_folder_is_still_refused(write, tmp_path):
    write(FILE, "good.csv")
    write(FILE.replace(b",2,", b",x,"), "bad.csv")
    with pytest.raises(InputError, match=r"bad\.csv, line 3"):
        read(tmp_path)


def test_nothing_to_read_is_refused(tmp_path):
    for files, message in (
        (tmp_path, "no data found"),
        (tmp_path / "x", "No such file"),
        ([], "no file"),
    ):
        with pytest.raises(InputError, match=message):
            read(files)


@pytest.mark.parametrize(
    "content", [zipped({"a": FILE})[:-30], gzip.compress(FILE)[:-9]], ids=["zip", "gzip"]
)
def test_a_cut_off_archive_is_refused(load, content):
    with pytest.raises(InputError, match="damaged or cut-off"):
        load(content)


def test_archives_nested_too_deep_are_refused(load):
    with pytest.raises(InputError, match="nest more than 4 deep"):
        load(nested(5))


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda c: zipped({"a": c}),
        lambda c: zipped({n: gzip.compress(c[: len(c) // 3]) for n in "abc"}),
    ],
)
def test_an_archive_that_unpacks_to_too_much_is_refused(load, monkeypatch, pack):
    monkeypatch.setattr(sources, "FREE_BYTES", sources.MIB)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        load(pack(b"\0" * 2 * sources.MIB))


def test_a_file_past_the_size_limit_is_refused_unread(write):
    path = write("")
    with path.open("wb") as sparse:
        sparse.truncate(sources.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 1,024 MiB"):
        read(path)
