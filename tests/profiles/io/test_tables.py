import contextlib
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamrig_profiles import InputError, limits
from beamrig_profiles.io.tables import read_table

CLEAN = "element,phase_deg\n0,-1.5\n12,2.125\n"
SAME = {
    "clean": CLEAN,
    "semicolons": "element;phase_deg\n0;-1,5\n12;2,125\n",
    "excel's hint": "sep=;\nelement;phase_deg\n0;-1.5\n12;2.125",
    "tabs": "element\tphase_deg\n0\t-1,5\n12\t2,125\n",
    "quoted": '"element","phase_deg"\n"0","-1,5"\n"12","2,125"\n',
    "savetxt": "# element phase_deg\n0.000e+00  -1.5e0 \n 1.2e+01 2.125\n",
    "minus": "element,phase_deg\n0,−1.5\n12,+2.125\n",
    "header": " Element , Phase (°) \n0 ,\xa0-1.5\n12, 2.125\n",
    "title": 'Phase, "by element\n\nelement,phase_deg\n\n0,-1.5\n,\n# a note\n12,2.125\n,,,\n',
    "columns": ',phase_deg,note,element,\n1,-1.5,"a, b\nc",0,\n2,2.125,1.5.3,12\n',
    "joined": "element,phase_deg\n0,-1.5\nelement,phase_deg\n12,2.125\n",
    "units": "element,phase_deg\n-,[°]\n0,-1.5\n12,2.125\n",
    "units complete the names": "Element;Phase\n\n;Degrees\n0;-1,5\nElement;Phase\n;Degrees\n12;2,125\n",
    "units in a comment": "# element phase\n# index deg\n0 -1.5\n12 2.125\n",
    "units start with a hash": "element,phase\n#,deg\n0,-1.5\n12,2.125\n",
    "no units": "element,phase_deg\n-,-\n0,-1.5\n12,2.125\n",
    "units in cells": "element;phase_deg\n0;-1,5°\n12;2,125 deg\n",
    "full width": "element,phase_deg\n０,－１．５\n12,2.125\n",
    "three places": "element;phase_deg\n0,000;-1,500\n12,000;2,125\n",
}


def read(tmp_path, text, encoding="utf-8", newline="\n"):
    (tmp_path / "t.csv").write_text(text, encoding, newline=newline)
    table = read_table(tmp_path / "t.csv", ["element", "phase_deg"], ["absent"])
    assert "absent" not in table
    return table.integers("element", 0, 2000).tolist(), table.numbers("phase_deg", -360, 360).tolist()


@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(tmp_path, form):
    assert read(tmp_path, SAME[form]) == ([0, 12], [-1.5, 2.125])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = "Größe\nElement;Phase °\n0;–1,5\n12;2,125\n"
    assert read(tmp_path, text, encoding, newline) == ([0, 12], [-1.5, 2.125])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "there is no header"),
        ("0,1.5\n", "there is no header"),
        ("title\nelement,phase_rad\n0,1\n", "line 2: the header has no column phase_deg"),
        ("element,phase_deg\n\n", "no rows"),
        ("element,phase_deg\n-,rad\n0,1\n", "line 1: the row of units has 'rad' under phase_deg"),
        ("element,phase\n-,rad\n0,1\n", "no column phase_deg"),
        ("element,phase_deg\nNaN,NaN\n0,1\n", "line 2: element is 'NaN'"),
        ("element,phase_deg\n3,deg\n0,1\n", "line 2: phase_deg is 'deg'"),
        ("element,phase_deg,Phase Deg\n0,1,2\n", "two columns are called phase_deg"),
        (CLEAN + "3,1,5\n", "line 4: 3 cells .* decimal commas"),
        ("element phase_deg note\n0 1\n", "line 2: 2 cells"),
        (CLEAN + "\n3,NaN\n", "line 5: phase_deg is 'NaN', not a finite number"),
        (CLEAN + "3,1e999\n", "line 4: phase_deg is '1e999', not a finite"),
        (CLEAN + "3,1.5 rad\n", "line 4: phase_deg is '1.5 rad', not a finite"),
        (CLEAN + "3,1_0\n", "not a finite number"),
        (CLEAN + "#N/A,1\n", "line 4: element is '#N/A'"),
        (CLEAN + "#DIV/0!,1\n", "line 4: element is '#DIV/0!'"),
        (CLEAN + "3\n", "line 4: phase_deg is empty"),
        (CLEAN + "3,361\n", "line 4: phase_deg is 361; give a number from -360 to 360"),
        (CLEAN + "3.5,1\n", "line 4: element is 3.5; give a whole number"),
        (CLEAN + '3,"1\n4,5\n', "line 4: a quotation mark"),
        (CLEAN + '3,"1,234"\n', "line 4: .* decimals or thousands"),
        ('element,phase_deg\n0,"1,234"\n', "decimals or thousands"),
        ("element;phase_deg\n0;1,5\n1;1.234\n", "line 3: .* decimals or thousands"),
        ("element;phase_deg\n999;1\n1.000;1\n", "line 3: .* decimals or thousands"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"t.csv.*{cause}"):
        read(tmp_path, text)


def gains(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    return read_table(tmp_path / "t.csv", ["element"], ["gain_db", "phase_deg"]).gains()


def test_an_absent_gain_or_phase_is_zero(tmp_path):
    assert gains(tmp_path, "element,gain_db,phase_deg\n0,20,90\n") == pytest.approx([10j])
    assert gains(tmp_path, "element,gain_db,note\n0,20,x\n") == pytest.approx([10])
    assert gains(tmp_path, "element,phase_deg\n0,90\n") == pytest.approx([1j])


@pytest.mark.parametrize("name", ["Phase", "phase_rad", "Phase [rad]", "phse_deg"])
def test_a_misnamed_phase_is_not_taken_for_an_absent_one(tmp_path, name):
    with pytest.raises(InputError, match="but no column phase_deg"):
        gains(tmp_path, f"element,gain_db,{name}\n0,20,1.5\n")


def test_limits(tmp_path):
    for text in (CLEAN + "\n" * limits.TABLE_LINES, "x" * 200_000 + "\n" + CLEAN):
        with pytest.raises(InputError, match="the limit of"):
            read(tmp_path, text)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        read_table(tmp_path / "big.csv", ["element"])


def test_a_long_table_takes_a_few_times_its_size(tmp_path):
    size = (tmp_path / "t.csv").write_text("a,b,c,d\n" + "10.5,-20.25,30,40.75\n" * 5000)
    tracemalloc.start()
    try:
        assert read_table(tmp_path / "t.csv", list("abcd")).numbers("b").sum() == -20.25 * 5000
        assert tracemalloc.get_traced_memory()[1] < 8 * size
    finally:
        tracemalloc.stop()


@given(st.sampled_from(list(SAME.values())), st.integers(0, 60), st.text('01.,;\t\n "e-#\x0b', max_size=6))
def test_damage_gives_numbers_or_a_message(tmp_path_factory, text, place, damage):
    with contextlib.suppress(InputError):
        elements, phases = read(tmp_path_factory.mktemp("t"), text[:place] + damage + text[place + 1 :])
        assert len(elements) == len(phases) > 0
