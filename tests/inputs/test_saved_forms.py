"""Every table, saved as people and spreadsheets save it, gives the clean result or names the cause."""

import re
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cwtrack import bounds
from cwtrack.errors import InputError
from cwtrack.inputs.line_lists import read_lines
from cwtrack.inputs.noise_curves import read_noise_curve
from cwtrack.inputs.segment_lists import read_segments, read_timestamps


def curve(path):
    noise = read_noise_curve(path, "asd")
    return noise.frequencies.tolist(), noise.levels.tolist()


KINDS = {
    "segments": (
        lambda path: read_segments(path).tolist(),
        "1238166018.5,1238170549\n1238170954,1238172929\n",
    ),
    "timestamps": (lambda path: read_timestamps(path).tolist(), "1238166018,0\n1238167818,500000000\n"),
    "curve": (curve, "10.25,3.7e-20\n100,4.5e-24\n1083.725,8.1e-24\n"),
    "lines": (read_lines, "35.9,0,0,1,1,0.0005,0.0005,Calibration\n60,2,0,1,3,0.06,0.06,Mains\n"),
    "unidentified": (read_lines, "35.9,Bump\n1083.725,Peak\n"),
}
FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("# café\n" + text).encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "spaces": lambda text: text.replace(",", "  "),
    "no-break spaces": lambda text: text.replace(",", "\u00a0"),
    "tabs": lambda text: text.replace(",", "\t\t"),
    "padded": lambda text: text.replace(",", " , "),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace(".", ","),
    "titles": lambda text: "Table 2: O3 at H1\n2024-01-05\n\nfirst,second\n" + text,
    "quoted comment": lambda text: '"# a, b",,\n' + text,
    "empty rows and columns": lambda text: text.replace("\n", ",,\n,,,\n\n"),
    "no last line end": str.strip,
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def saved(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_clean_result(saved, kind, form):
    read, clean = KINDS[kind]
    assert read(saved(FORMS[form](clean))) == read(saved(clean))


def test_comments_in_a_windows_code_page_are_read_and_the_guess_is_told(saved, caplog):
    comments = ["Caf\u00e9 \u2013 5 \u00b5m \u201cbump\u201d", "\u0394f \u00b1 1"]
    content = f"35.9,{comments[0]}\r\n".encode("cp1252") + f"60,{comments[1]}\r\n".encode()
    assert [line.comment for line in read_lines(saved(content))] == comments
    assert re.search(r"table\.txt, line 1: .*Windows-1252", caplog.text)
    assert read_lines(saved(b"35.9,Caf\xc3\xa9 \xb5m"))[0].comment == "Caf\u00e9 \u00b5m"
    caplog.clear()
    assert read_lines(saved(b"# caf\xe9\n35.9\xa0Bump\n"))[0].comment == "Bump" and not caplog.text
    with pytest.raises(InputError, match=r"line 2: .*\u00e9t\u00e9"):
        read_segments(saved(b"1238166018 1238170549\n1238170954 \xe9t\xe9\n"))


@pytest.mark.parametrize(
    "comment", ['"Violin" mode', 'The so-called "bump"', 'A 6" pipe', '"A" or "B"', 'Seen in "EX" only']
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("mark", ["", "# "])
def test_comments_keep_their_quotes(saved, comment, delimiter, mark):
    numbers = "35.9 0 0 1 1 0.1 0.1 ".replace(" ", delimiter)
    for cell in (mark + comment, '"' + mark + comment.replace('"', '""') + '"'):
        assert read_lines(saved(numbers + cell))[0].comment == comment


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cell", ["NaN", "n/a", "", "#DIV/0!", "about 35.9", "3S.9", "1e999"])
def test_a_damaged_first_row_is_not_taken_for_a_title(saved, kind, cell):
    read, clean = KINDS[kind]
    with pytest.raises(InputError, match=r"table\.txt, line [23]"):
        read(saved("first,second\n" + cell + clean[clean.index(",") :]))


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("curve", "1,083\t4e-24\n2,000\t5e-24\n", "line 1: .*decimals or thousands"),
        ("curve", "10,5;4e-24\n1.083;5e-24\n", "line 1: .*has a point"),
        ("curve", "10,5,4,1e-24\n", "line 1: commas seem to mark both"),
        ("curve", '10,4e-24\n"1,500.5",5e-24\n', "line 2: .*thousands separators"),
        ("curve", "10 4e-24\n20 5e-24\nTotal\n", "line 3: 'Total' is not a number"),
        ("segments", "1.238.166.018;1.238.170.549\n", "line 1: .*thousands separators"),
        ("segments", "1 238 166 018;1 238 170 549\n", "line 1: .*thousands separators"),
        ("segments", "1.23817E+09,1.23818E+09\n", "line 1: .*rounded"),
        ("segments", "1238166018 1238170549 4531\n1238170954 1238172929\n", "line 2: .*same columns"),
        ("segments", "1238166018,1238170549,4531,H1\n", "line 1: 'H1' is not a number"),
        ("timestamps", "1238166018,5\n", "line 1: .*decimals or nanoseconds"),
        ("lines", "60,0,2,0,0,1,9,0,06,0,06,Mains\n", "line 1: commas seem to mark both"),
        ("lines", "35.9 Hz,0,0,1,1,0.1,0.1,Calibration\n", "line 1: .*plain numbers"),
        ("unidentified", "35,9;Bump\n1 083,725;Peak\n", "line 2: .*thousands separators"),
        ("unidentified", "1,083.7\tPeak\n", "line 1: .*thousands separators"),
        ("unidentified", "1.083,7\tPeak\n", "line 1: .*thousands separators"),
        ("unidentified", "1.2 kHz\n", "line 1: .*in Hz"),
        ("unidentified", '35.9,"Seen at\n60 Hz"\n', "line 1: .*line break"),
        ("curve", "", "no rows of numbers"),
        ("curve", "frequency,asd\n", "no rows of numbers"),
        ("curve", b"\x1f\x8b\x08\0", "not a text file: line 1"),
    ],
)
def test_ambiguous_files_name_the_cause(saved, kind, content, message):
    with pytest.raises(InputError, match=message):
        KINDS[kind][0](saved(content))


@pytest.mark.parametrize(
    ("piece", "count", "message"),
    [
        ("\n", bounds.TABLE_ROWS + 1, "limit of 1,000,000 lines"),
        ("1", bounds.ROW_LENGTH + 1, "longer than 10,000"),
        ("words\n", bounds.TITLE_ROWS + 1, "100 rows of text"),
        ("1", bounds.ROW_LENGTH, "Expected"),
        ("1, ", bounds.ROW_LENGTH // 3, "Expected"),
    ],
)
def test_oversized_tables_are_refused_quickly(saved, piece, count, message):
    began = time.process_time()
    with pytest.raises(InputError, match=message):
        read_segments(saved(piece * count))
    assert time.process_time() - began < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=100)
@given(
    at=st.integers(0, 70),
    cut=st.integers(0, 12),
    typed=st.text(" \n\t,;|\"'#%0129.eE-x", max_size=8).map(str.encode) | st.binary(max_size=4),
)
def test_any_edit_gives_a_result_or_a_message(saved, kind, at, cut, typed):
    read, clean = KINDS[kind]
    began = time.process_time()
    try:
        result = read(saved(clean[:at].encode() + typed + clean[at + cut :].encode()))
    except InputError as error:
        assert "table.txt" in str(error)
    else:
        assert not re.search(r"\b(nan|inf)\b", repr(result))
    assert time.process_time() - began < 3
