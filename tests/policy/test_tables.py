"""Lookup tables as people save them."""

from pathlib import Path

import pytest

from allocator.files import BadInput
from allocator.policy.attributes import Attribute
from allocator.policy.lookups import Lookup
from allocator.policy.tables import read_table
from tests.roster.samples import saved, workbook

NUMBER = Attribute(type="number")


def read(folder, content, attribute=None, values=None, **keys):
    file = folder / ("t.csv" if isinstance(content, str) else "t.xlsx")
    file.write_bytes(content.encode() if isinstance(content, str) else saved(content))
    lookup = Lookup.model_validate({"from": "postal_code", "table": file.name} | keys)
    rows, remarks = read_table(file, "svi", lookup, attribute, values)
    return rows, [remark.removeprefix(f"{folder}/") for remark in remarks]


def table(folder, content, attribute=None, values=None, **keys):
    rows, remarks = read(folder, content, attribute, values, **keys)
    assert remarks == []
    return rows


@pytest.mark.parametrize(
    "text",
    [
        "02139,0.25\nÉ1 A,1",
        "\ufeffZIP,2020 index\r\n\r\n02139 , 0.25\r\n,\r\né1a,1.0,\r\n",
        "Deprivation by area\npostal_code;svi\n02139;0,25\nÉ1 A;1\n",
        "Postal code\t2020\n02139\t0.25\nE\u03011 A\t1\n",
        'svi,postal_code\n"0.25","02139"\n1,É1 A\n',
        "02139,0.25\n02139,0.250\nÉ1 A,1\n99999,\n",
    ],
)
def test_a_table_reads_the_same_however_it_is_laid_out(tmp_path, text):
    assert table(tmp_path, text) == {"02139": 0.25, "é1a": 1}


def test_a_table_may_hold_text(tmp_path):
    assert table(tmp_path, "Postal Code,area\n1,north\n2,south") == {"1": "north", "2": "south"}


@pytest.mark.parametrize(
    ("kind", "text", "rows"),
    [
        ("integer", "02139,1\n7.0,2", {"2139": 1, "7": 2}),
        ("boolean", "Yes,1\nN,2", {"true": 1, "false": 2}),
    ],
)
def test_keys_are_read_as_their_attribute_is(tmp_path, kind, text, rows):
    assert table(tmp_path, text, Attribute(type=kind)) == rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zip,svi\n1,0.5\n2,n/a\n3,1", "t.csv:3: 'n/a' is not a number"),
        ("1,O.5\n2,0.5\n3,1", "t.csv:1: 'O.5' is not a number"),
        ("1,0.5\n1,0.6", "t.csv:2: '1' is repeated"),
        ("a,north\nA,south", "t.csv:2: 'A' is repeated"),
        ("1,0,5\n2,0,6", "t.csv:1: more than two columns"),
        ("1;2,500\n2;1.250", "t.csv:2: '1.250' may be 1250 or 1.25; write 1250 .* or 1.2500"),
        ("1;0,5\n2;0.5\n3;1.250", "t.csv:3: '1.250' may be"),
        ("1,5\n2,6\n3,85%", "t.csv:3: '85%' may be 85 or 0.85"),
        ('1,5\n2,"n\na"', "t.csv:2: .* is not a number"),
        ("postal_code,svi\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(BadInput, match=cause):
        table(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        'a,"-1,250.5"\nb,0.5',
        "a;-1.250,5\nb;0,5",
        "a;\N{MINUS SIGN}1\N{NO-BREAK SPACE}250,5\nb;0,5",
        "Area,Index\npostal_code,svi\na,-1250.5\nb,.5",
    ],
)
def test_plain_thousands_and_a_heading_of_two_rows_are_read(tmp_path, text):
    assert table(tmp_path, text) == {"a": -1250.5, "b": 0.5}


WIDE = {"key": "FIPS", "column": "RPL_THEMES", "missing": [-999, "N/A"]}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ('AT,FIPS,RPL_THEMES\n"N, MA",01,-999.0\nE,02,0.4\nW,03,n/a\nS,04,\nSource: CDC', WIDE),
        ("Index of 2020;;\n\nrpl themes;x;Fips \n0,4;1;02\n-999;1;01\nrpl themes;x;Fips", WIDE),
        ("FIPS,RPL_THEMES\n02,0.4", WIDE),
        ("state,SVI,Postal code\nMA,0.4,02", {}),
        ("svi,postal_code\n-999,01\n0.4,02", {"missing": -999}),
        ("zip,index\n01,NA\n03,NA\n04,NA\n02,0.4", {"missing": "NA"}),
    ],
)
def test_a_published_table_gives_its_named_columns_without_its_signs_for_none(tmp_path, text, keys):
    assert table(tmp_path, text, **keys) == {"02": 0.4}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Title\nST,FIPS,RPL\n1,2,3", r"t.csv:2: .*'RPL_THEMES'.*\(found: ST, FIPS, RPL\)"),
        ("FIPS,RPL_THEMES,RPL_THEMES\n1,2,3", "t.csv:1: more than one column is headed"),
        ("AT,FIPS,RPL_THEMES\nN, MA,01,0.4", "t.csv:2: more cells than headings"),
        ('FIPS,RPL_THEMES\n1,5\n2,"1,250"', "t.csv:3: '1,250' may be 1250 or 1.25"),
    ],
)
def test_a_wide_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(BadInput, match=cause):
        table(tmp_path, text, **WIDE)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1;0,5\n2;1.250", {"1": 0.5, "2": 1250}),
        ('1,0.5\n2,"1,250"', {"1": 0.5, "2": 1250}),
        ("1;0.5\n2;1.250", {"1": 0.5, "2": 1.25}),
        ("1;7\n2;1.2500", {"1": 7, "2": 1.25}),
        ("1;7\n2;1,250", {"1": 7, "2": 1.25}),
        ("1,7\n2,1.250", {"1": 7, "2": 1.25}),
        ('zip,income\nA1,"29,199"\nB2,"1,104,000"', {"a1": 29199, "b2": 1104000}),
        ('A1,"0,5"\nB2,$7\nC3,(2)', {"a1": 0.5, "b2": 7, "c3": -2}),
        ("zip,x\n1,5\n2,6\nzip,x\n3,7", {"1": 5, "2": 6, "3": 7}),
    ],
)
def test_numbers_are_read_as_the_rest_of_the_column_shows(tmp_path, text, rows):
    assert table(tmp_path, text, values=NUMBER) == rows


def test_the_attributes_limits_settle_a_mark_and_a_percentage(tmp_path):
    assert table(tmp_path, "1;1.250", values=Attribute(type="number", max=10)) == {"1": 1.25}
    assert table(tmp_path, "1,85%", values=Attribute(type="number", max=1)) == {"1": 0.85}


def test_a_sign_for_none_is_known_in_any_form(tmp_path):
    assert table(tmp_path, '1,"-999,0"\n2,"0,5"', values=NUMBER, missing=-999) == {"2": 0.5}


@pytest.mark.parametrize(
    ("text", "rows", "remark"),
    [
        ("1;7\n2;1.250", {"1": 7, "2": 1.25}, "t.csv:2: '1.250' may be 1250 or 1.25; write 1250"),
        ("1\t1,250\n2\t2,500", {"1": 1.25, "2": 2.5}, "read as 1.25 (2 rows are like this)"),
        ('1,"29,199"', {"1": "29,199"}, "t.csv:1: '29,199' is read as text"),
        ("1,north\n2,#N/A", {"1": "north", "2": "#N/A"}, "t.csv:2: '#N/A' is read as text"),
        ('="007",1', {'="007"': 1}, """t.csv:1: '="007"' is read with its marks; write '007'"""),
        ("1,a\n2,b\x1a", {"1": "a", "2": "b\x1a"}, "t.csv:2: 'b\\x1a' is read with its marks"),
        ("2.5E+10,1", {"2.5e+10": 1}, "t.csv:1: a spreadsheet has rounded the key"),
        ('1,a\n2,"b\n3,c', {"1": "a", "2": "b\n3,c"}, "t.csv:2: a quotation mark is out of"),
        ("A,$5\nB,6\nC,7", {"b": 6, "c": 7}, "t.csv:1: 'A' and '$5' are taken for headings"),
        ("svi,zip\n0.5,7", {"0.5": 7}, "t.csv:1: the keys are read from under 'svi'"),
        ("A\nB\nC\npostal_code;svi\n1;0,5", {"1;0": 5}, "the headings are separated by ';'"),
        ("A\nB\n1;0,5", {"1;0": 5}, "t.csv:3: the line is split at ','"),
        ("<table>\n1,5", {"1": 5}, "t.csv: a web page or XML"),
        ("postal_code,svi,n\n1,5,9\n2,9\n3,5,9", {"1": 5, "2": 9, "3": 5}, "t.csv:3: not 3 cells"),
    ],
)
def test_a_doubtful_table_keeps_the_rows_that_it_has_always_had(tmp_path, text, rows, remark):
    found, remarks = read(tmp_path, text)
    assert found == rows
    assert remark in remarks[0]


@pytest.mark.parametrize(
    ("text", "rows", "remark"),
    [
        ("7,5;1\nTotal;1", {"7,5": 1, "total": 1}, "t.csv:1: the key '7,5' is not a number"),
        ("1.250;1\n999;2", {"1.25": 1, "999": 2}, "t.csv:1: the key '1.250' may be 1250 or 1.25"),
    ],
)
def test_a_key_that_a_roster_would_read_otherwise_is_remarked_on(tmp_path, text, rows, remark):
    found, [made] = read(tmp_path, text, NUMBER)
    assert found == rows
    assert made.startswith(remark)


def test_the_headings_show_the_delimiter_when_most_lines_hold_another(tmp_path):
    text = "AT,FIPS,RPL_THEMES\nTract 1; Kent; MA,01,0.4\nTract 2; Kent; MA,02,0.5"
    assert table(tmp_path, text, **WIDE) == {"01": 0.4, "02": 0.5}


def test_padding_after_a_quote_is_no_fault(tmp_path):
    assert table(tmp_path, '1,a\n"2" ,"b"" ,c" \n3,d') == {"1": "a", "2": 'b" ,c', "3": "d"}


@pytest.mark.parametrize(
    "rows",
    [
        [["02139", 1.125], [7, "0,5"], ["A"]],
        [["Index"], [], ["svi", "Postal code"], [1.125, '="02139"'], ["0,5", 7.0]],
        [[None, "postal_code", "svi"], [None, "02139", 1.125, "a note"], [None, 7, 0.5], [1, 8]],
    ],
)
def test_a_workbook_reads_like_a_csv_file(tmp_path, rows):
    book = workbook(rows)
    for row in book.active:
        for cell in row:
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    assert table(tmp_path, book) == {"02139": 1.125, "7": 0.5}


def test_an_ods_file_gives_its_named_columns():
    file = Path(__file__).parents[1] / "roster" / "libreoffice.ods"
    lookup = Lookup.model_validate({"from": "patient", "table": file.name})
    rows, [remark] = read_table(file, "sofa", lookup)
    assert rows == {"007": 7, "zoëann": 12, "p3": 3, "p4": 3, "p5": 4}
    assert "'p4' is hidden or struck through" in remark


def test_the_sheet_with_the_headings_is_found_and_a_choice_of_two_is_refused(tmp_path):
    book = workbook([["postal_code", "svi"], [1, 0.5]])
    book.create_sheet("Notes", 0).append(["postal_code", "Five digits"])
    book.create_sheet("Empty")
    assert table(tmp_path, book) == {"1": 0.5}
    copy = book.copy_worksheet(book["Sheet"])
    with pytest.raises(BadInput, match="sheets Sheet, Sheet Copy could each be the table; hide"):
        table(tmp_path, book)
    copy.sheet_state = "hidden"
    assert table(tmp_path, book) == {"1": 0.5}


def test_a_merged_value_holds_for_all_that_it_covers(tmp_path):
    book = workbook([["postal_code", "adi", "svi"], [1, 9, 0.5], [2, 9], [3, 0.7]])
    for cells in ("C2:C3", "B4:C4"):
        book.active.merge_cells(cells)
    assert table(tmp_path, book) == {"1": 0.5, "2": 0.5, "3": 0.7}


def test_a_percentage_cell_takes_its_attributes_scale_or_is_remarked_on(tmp_path):
    book = workbook([[1, 0.85]])
    book.active["B1"].number_format = "0%"
    assert table(tmp_path, book, values=Attribute(type="number", max=100)) == {"1": 85}
    rows, [remark] = read(tmp_path, book)
    assert rows == {"1": 0.85}
    assert "row 1: 85% is read as 0.85" in remark


@pytest.mark.parametrize(
    ("value", "cause"),
    [("=1+1", "a formula with no saved"), ("1.250", "'1.250' may be"), (True, "'True' is not a")],
)
def test_a_workbooks_unclear_cell_is_refused_with_its_row(tmp_path, value, cause):
    with pytest.raises(BadInput, match=f"t.xlsx, sheet Sheet, row 2: {cause}"):
        table(tmp_path, workbook([[1, 1], [2, value]]))
