"""Damaged files of readings give a LUT and a verdict, or one line that names the file."""

import io
import json
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gsdfdicom import InputError
from gsdfdicom.calibration import calibrate, check, read_curve
from gsdfdicom.calibration.summary import calibration_text, text_report
from tests.calibration.devices import READINGS, warned
from tests.calibration.test_tables import LEVELS, SAME, VALUES


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (("level", "cd/m2"), *zip(LEVELS, VALUES, strict=True)):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


FILES = {path.name: path.read_bytes() for path in READINGS.glob("*-*")} | {"xlsx": workbook()}
LAYOUTS = {name: text.encode() for name, text in SAME.items()}
SAMPLES = {"files": FILES, "layouts": LAYOUTS}
PIECES = [*'019.,;\t\n\r "#-eL%\0²', "", "nan", "1e99", "max", "amb", "Lamb", "fL", "OD", "65535"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 5000),
        st.sampled_from([0, 1, 2, 5, 30, 5000]),
        st.sampled_from([piece.encode() for piece in PIECES] + [b"\xff\xfe"]),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=200)
@given(data=st.data(), edits=EDITS)
def test_damage_gives_a_result_or_a_message(tmp_path_factory, kind, data, edits):
    content = SAMPLES[kind][data.draw(st.sampled_from(sorted(SAMPLES[kind])))]
    for where, length, inserted in edits:
        start = where % (len(content) + 1)
        content = content[:start] + inserted + content[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged readings"
    path.write_bytes(content)
    try:
        with warned():
            curve = read_curve(path)
            calibration, result = calibrate(curve), check(curve)
    except InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
    else:
        assert np.all(np.diff(calibration.luminance_cd_m2) >= 0)
        assert not re.search(r"\bnan\b", calibration_text(curve, calibration) + text_report(result))
        assert json.loads(json.dumps(result.to_data(), allow_nan=False))["passed"] is result.passed
