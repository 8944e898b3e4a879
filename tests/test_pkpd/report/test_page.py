import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pkpd.report.page import Alert, Bullets, Equations, Page, Section, Table, cell_text, picture

MARKUP = '"><script>alert(1)</script>'


def test_every_text_is_escaped_and_nothing_is_fetched():
    blocks = [
        MARKUP,
        Table(pd.DataFrame({MARKUP: [MARKUP], "flags": [MARKUP]}), MARKUP),
        picture(Figure((1, 1)), MARKUP),
        Bullets([MARKUP]),
        Equations([MARKUP]),
        Alert(MARKUP),
        Section(MARKUP, [MARKUP]),
    ]
    html = Page(MARKUP, [Section(MARKUP, blocks)], subtitle=MARKUP, warnings=[MARKUP]).html()
    assert "<script" not in html
    assert html.count("&lt;script&gt;") == 17
    assert re.findall(r'src="(\w+):', html) == ["data"]


def test_only_simulated_data_are_marked():
    assert "SIMULATED" in Page("A", [], simulated=True).html()
    assert "SIMULATED" not in Page("A", []).html()
    figure = Figure((2, 1))
    plain, marked = picture(figure), picture(figure, simulated=True)
    assert plain != marked == picture(figure, simulated=True)


def test_a_long_table_is_cut_and_says_so():
    html = Page("A", [Section("B", [Table(pd.DataFrame({"x": range(9)}), max_rows=4)])]).html()
    assert html.count("<td") == 4
    assert "The first 4 of 9 rows" in html


def test_a_figure_is_also_written_to_files(tmp_path):
    figure = Figure((2, 1))
    figure.suptitle("患者")
    drawn = picture(figure, files=[tmp_path / "figures" / "a.png", tmp_path / "a.pdf"])
    assert (tmp_path / "figures" / "a.png").read_bytes() == drawn.png
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("value", "text"),
    [(123456.7, "123457"), (0.000012345678, "1.235e-05"), (np.nan, ""), (np.inf, "∞"), ("007", "007")],
)
def test_cells(value, text):
    assert cell_text(value) == text
