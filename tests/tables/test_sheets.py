import subprocess
import sys

import pytest

from allocator.files import BadInput
from allocator.tables.sheets import open_sheets


def test_a_lenient_reading_goes_on_past_the_fault_that_stops_a_strict_one(tmp_path):
    file = tmp_path / "t.csv"
    file.write_text('a;"1\n2"\n"b"c;3\nd;4\n')
    [strict] = (sheet for sheet in open_sheets(file) if sheet.delimiter == ";")
    with pytest.raises(BadInput, match=r"t\.csv:3: a quotation mark is out of place") as caught:
        list(strict.read().rows)
    grid = open_sheets(file, lenient=True)[0].read()
    assert list(grid.rows) == [(1, ["a", "1\n2"]), (3, ["bc", "3"]), (4, ["d", "4"])]
    assert grid.faults == [str(caught.value)]


def test_no_workbook_library_loads_until_a_workbook_is_read():
    code = "import sys, allocator.policy.loading; sys.exit('openpyxl' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
