import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile, decode, read_text

WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", *WIDE])
def test_unicode_reads_with_or_without_a_mark(encoding):
    text = "load,ρ\nCafé 電,1\n"
    assert decode(InputFile("f", text.encode(encoding))) == text


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("é", "cp1252"),
        ("Größe Ærø São João 5 € 20 °C l’été", "cp1252"),
        ("Jyväskylä ÉTÉ", "latin-1"),
        ("Müller Wärmepumpe", "cp850"),
        ("Müller café", "mac_roman"),
        ("Łódź Częstotliwość", "cp1250"),
        ("Частота сети, время и нагрузка", "cp1251"),
        ("時刻と周波数のデータです", "cp932"),
    ],
)
def test_a_short_file_in_a_code_page_reads_right(words, encoding):
    text = f"load,max_mw\n{words},1\n"
    assert decode(InputFile("f", text.encode(encoding))) == text


def test_a_guess_is_noted_and_an_encoding_settles_it():
    data = "name,max_mw\n武汉钢铁厂,8.5\n".encode("gbk")
    assert "was guessed to be" in read_text(InputFile("f", data)).notes[0]
    assert read_text(InputFile("f", data, encoding="gbk")) == (data.decode("gbk"), "gbk", [])
    for encoding, message in (("utf-8", "other bytes at line 2"), ("hex", "no encoding 'hex'")):
        with pytest.raises(InputError, match=message):
            decode(InputFile("f", data, encoding=encoding))


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_any_line_end_becomes_a_line_feed(end):
    assert decode(InputFile("f", f"a{end}b{end}\x1a".encode())) == "a\nb\n"


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "abc".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused_by_name(data):
    with pytest.raises(InputError, match=r"f\.csv .* save it"):
        decode(InputFile("f.csv", data))


@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_our_error(data):
    try:
        text = decode(InputFile("f", data))
    except InputError:
        return
    assert "\r" not in text


@pytest.mark.slow
def test_scenario_files_and_events_need_no_heavy_library():
    code = (
        "import sys, loadside.scenarios.readers.files;"
        "heavy = {'charset_normalizer'} & set(sys.modules);"  # SciPy imports it, by way of NumPy
        "import loadside.scenarios.schema.scenario;"
        "print(heavy | {'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
