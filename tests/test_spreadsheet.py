"""A CSV file reads the same however a spreadsheet saves it, or the message says what is unclear."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import des_chem as dc
from des_chem.spreadsheet import read_columns

NAMES = ["k", "X", "β", "Ka", "ka"]
CLEAN = "k,X\n0.5,1200\n2,3\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def call(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_columns(path, NAMES, "parameter")

    return call


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "sep=;\nk;X\n0,5;1200\n2;3",
        '\ufeff"sep=|"\nk|X\n0.5|1200\n2|3',
        "k;X\n5,0E-1;1 200\n2;3,00",
        "k;X\n0,5;1.200,00\n2;3",
        "k;X\n0.5;1’200\n2;3",
        'k,X\n"0,5","1\u00a0200"\n2,3',
        'k,X\n50%,"1,200.0"\n2,3',
        "\n,,\nk,X,,\n\n0.5,1200,,\n,,,\n2,3,,\n\n",
        "Values of k, by run\n\nk,X\n0.5,1200\n2,3",
        "Läufe für X;\nk;X\n0,5;1200\n2;3".encode("cp1252"),
        "k,\nk,X\n0.5,1200\n2,3",
        "# k, X\nk,X\n0.5,1200\n# the second\n2,3",
        " K , x \n 0.5 , 1200 \n+2, '3",
        '"k", "X"\n"0.5", "1.2e3"\n="2","3"',
        "k     X\n0.5  1200\n2     3\n",
        ",k,X\n4,0.5,1200\n9,2,3",
        "Unnamed: 0,k,X\n0,0.5,1200\n1,2,3",
        ",,k,X\n,first,0.5,1200\n,second,2,3",
        "k,Run,X\n0.5,1,1200\n2,2,3",
    ],
)
def test_it_reads_like_a_clean_file(read, content):
    assert read(content) == {"k": [0.5, 2], "X": [1200, 3]}


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("k\n0,5\n1,234\n", {"k": [0.5, 1.234]}),
        ("k\nk\n1.234\n−2", {"k": [1.234, -2]}),
        ("k,\n1,\n2,", {"k": [1, 2]}),
        ('X\n"1,234"\n"1,234,567"', {"X": [1234, 1234567]}),
        ("Ka,ka,β\n1,2,0.001", {"Ka": [1], "ka": [2], "β": [0.001]}),
        ("X\n9007199254740993", {"X": [2**53 + 1]}),
    ],
)
def test_what_the_rest_of_the_file_settles(read, content, columns):
    assert read(content) == columns


def test_a_column_of_notes_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="'note' holds no numbers"):
        assert read("note,k\nlow,1\nhigh,2") == {"k": [1, 2]}


def test_a_gap_in_the_only_column_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 3 of .* has no value"):
        assert read('k\n1\n""\n2') == {"k": [1, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('k,X\n0.5,"1,234"', "line 2, column 'X', has '1,234', which could mean 1.234 or 1234"),
        ("k;X\n0,5;1.234", "'1.234', which could mean 1.234 or 1234"),
        ("k;X\n2;1.000", "could mean 1 or 1000"),
        ("k\n1,234", "could mean"),
        ("KA\n1", "'KA' could mean 'Ka' or 'ka'"),
        ("ka,x\n1,2", "'ka' could mean 'Ka' or 'ka'"),
        ("k,K\n1,2", "two columns are headed 'k'"),
        ("k,Xs\n1,2", "'Xs' names no parameter. Did you mean 'X'"),
        ("k,X\n0,5,3", "line 2 has '3' in column 3, which has no heading"),
        (",X\n0.5,3", "'0.5' in column 1, which has no heading"),
        ("k,X\n1,2\n\n,3", "line 4, column 'k', is empty"),
        ("k,X\n1,2\n#N/A,3", "line 3, column 'k', has '#N/A'"),
        ("k,X\n1,2\n#DIV/0!,3", "has '#DIV/0!'"),
        ("k,X\n1,2\n#####,3", "has '#####'"),
        ("k,X\n1,nan", "has 'nan'"),
        ("k;X\n1.02.2024;1", "has '1.02.2024'"),
        (",k\n0,1\n1,2\nTotal,3", "line 4 is labelled 'Total'"),
        ("run,k\n1,1\n0,2", "does not count the rows"),
        ("1,2\n3,4", "no heading names a parameter"),
        ("k,X\n", "no rows"),
        ("\n\n", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_unclear_is_named(read, content, message):
    with pytest.raises(dc.ModelError, match=f"cannot read .*runs.csv: .*{message}"):
        read(content)


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from([",.", ";,", "\t,", ";."]))
def test_every_float_keeps_its_bits(read, numbers, marks):
    rows = [f"{number!r}|0.5".translate(str.maketrans("|.", marks)) for number in numbers]
    assert list(map(float, read("\n".join([f"k{marks[0]}X", *rows]))["k"])) == numbers
