"""Beam tables, as people save them."""

import numpy as np
import pytest

from beamrig_profiles import InputError
from beamrig_profiles.patterns.beam_tables import read_beam_table

LEVELS = [[-61.5, -70, np.nan], [-66, -60.25, -80]]
SAVED = {
    "plain": "azimuth_deg,beam_0,beam_1,beam_2\n-10,-61.5,-70,\n10,-66,-60.25,-80\n",
    "a German spreadsheet": "\ufeffazimuth_deg;beam_0;beam_1;beam_2\r\n-10;-61,5;-70;\r\n10;-66;-60,25;-80\r\n;;;\r\n",
    "a title and units": "Scan 4\n\nAzimuth_deg\tBeam 0 (dB)\tBeam 1 (dB)\tBeam 2 (dB)\n-10\t-61.5\t-70\tNaN\n"
    "10\t-66\t-60.25\t-80\n",
    "other columns": "beam_2,time,beam_0,beam_1,azimuth_deg\n-inf,a,-61.5,-70,-10\n-80,b,-66,-60.25,10",
}


def read(folder, text, beams=3):
    (folder / "beams.csv").write_text(text, encoding="utf-8", newline="")
    return read_beam_table(folder / "beams.csv", beams, "the board")


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_each_form_gives_the_same_table(tmp_path, text):
    table = read(tmp_path, text)
    np.testing.assert_array_equal(table.levels_db, LEVELS)
    assert table.azimuth_deg.tolist() == [-10, 10] and table.elevation_deg is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam_0,beam_1\n-1,-2\n", "has 2 beams, and the board has 3"),
        ("beam_1,beam_2,beam_3\n-1,-2,-3\n", "count the beams from 0"),
        ("beam_0,beam_1,beam_2\n1e-6,3e-7,2e-9\n", "linear power and not dB"),
        ("beam_0,beam_1,beam_2\n5200,31,700\n", "linear power and not dB"),
        ("beam_0,beam_1,beam_2\n-1,-2,-3\n-1,loud,-3\n", "line 3.*beam_1"),
        ("azimuth,beam_0,beam_1,beam_2\n0,-1,-2,-3\n", "call it azimuth_deg"),
        ("a,b,c\n-1,-2,-3\n", "no beam table"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"beams.csv.*{message}"):
        read(tmp_path, text)
