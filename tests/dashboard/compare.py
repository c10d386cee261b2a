"""Comparing what a page shows with what the engine computes."""

import io

import numpy as np
import pandas as pd
import pytest

HEADINGS = {"Estimate": "estimate", "Std. error": "std_error", "t": "z", "p": "p_value"}


def assert_rows_match(shown, result, headings=HEADINGS):
    expected = result.coefficients.set_index("term")
    assert shown
    for row in shown:
        for heading, column in headings.items():
            # A fit whose tests are all normal has z in place of t.
            heading = "z" if heading == "t" and not np.isfinite(expected["df"]).any() else heading
            assert float(row[heading]) == pytest.approx(expected.loc[row["Term"], column], rel=1e-6)


def assert_csv_matches(content, result):
    table, expected = pd.read_csv(io.BytesIO(content)), result.coefficients
    assert list(table["term"]) == list(expected["term"])
    for column in ("estimate", "std_error", "z", "ci_low", "q_value"):
        assert table[column].to_numpy() == pytest.approx(
            expected[column].to_numpy(), rel=1e-6, abs=1e-9, nan_ok=True
        )


def coefficients_csv(app):
    app.go("Export").click("One table (CSV)")
    content = app.download("Coefficients")
    app.page.keyboard.press("Escape")
    return content
