"""Files that are torn, or that hold no data."""

import pytest

from feeders import InputError, ReadOptions, read
from tests.feeders.home_files import FILES
from tests.feeders.samples import noted, table, wall


def test_json_that_is_not_data_is_refused_only_if_named(write):
    plan, meter = (
        write('{"data": {}}', "plan.json"),
        write(FILES["Amber's JSON"][0].encode("utf-16"), "usage.json"),
    )
    assert read(plan.parent).names == read(meter).names
    for text, cause in (
        ('{"data": {}}', "Open-Meteo's"),
        ('[{"a":\n1,', "line 2: broken JSON"),
        ('{"a":' * 99_999, "too deep"),
    ):
        with pytest.raises(InputError, match=cause):
            read(write(text, "other.json"))


def test_torn_lines_are_left_out_only_when_asked(write):
    lines = table("time,import_kw,export_kw", wall("2025-01-01", 7), range(7), [10] * 7).split("\n")
    lines[3], lines[5] = lines[3][:13] + lines[3], lines[5][:18] + "\0" * 40
    path = write("\n".join(lines)[:-2])
    with pytest.raises(InputError):
        read(path)
    dataset = read(path, ReadOptions(skip_torn_lines=True))
    assert dataset.series("import").dropna().tolist() == [0, 1, 3, 5]
    assert noted(dataset, "line 4: a torn line", "2 later ones")
