"""Adjusted means as combinations of coefficients, against averages of the data themselves."""

import numpy as np
import pytest

from tests.design.helpers import design, trial


def least_squares(built, name):
    [term] = [term for term in built.factor_terms if term.name == name]
    return term, term.cells @ np.linalg.lstsq(built.C, built.y)[0]


@pytest.mark.parametrize(
    "roles",
    [
        {"covariates": ["treatment*sex"]},
        {"covariates": ["treatment*sex"], "references": {"treatment": "milk", "sex": "girl"}},
        {"covariates": ["treatment:sex"]},
        {"covariates": ["treatment*sex"], "intercept": False},
    ],
)
def test_a_levels_mean_weights_the_other_factors_cells_equally(roles):
    frame = trial().iloc[4:]
    built = design(frame, **roles)
    cells = frame.pivot_table("y", "treatment", "sex")
    term, means = least_squares(built, "treatment")
    assert term.levels == ("control", "meat", "milk")
    np.testing.assert_allclose(means, cells.mean(axis=1))
    np.testing.assert_allclose(least_squares(built, "treatment:sex")[1], cells)


def test_a_number_is_held_at_its_mean_and_its_interaction_has_slopes():
    frame = trial()
    built = design(frame, covariates=["treatment*x1"])
    lines = np.array([np.polyfit(g["x1"], g["y"], 1) for _, g in frame.groupby("treatment")])
    assert [term.name for term in built.factor_terms] == ["treatment", "treatment:x1"]
    np.testing.assert_allclose(least_squares(built, "treatment")[1], lines @ [frame.x1.mean(), 1])
    np.testing.assert_allclose(least_squares(built, "treatment:x1")[1], lines[:, 0])


@pytest.mark.parametrize("reference", ["control", "meat"])
def test_a_mean_over_an_empty_cell_is_not_estimable(reference):
    frame = trial().query("not (treatment == 'control' and sex == 'boy')")
    built = design(frame, covariates=["treatment*sex"], references={"treatment": reference})
    term, means = least_squares(built, "treatment")
    assert (np.abs(term.unobserved).max(axis=1) > 1e-8).tolist() == [True, False, False]
    np.testing.assert_allclose(
        means[1:], frame.pivot_table("y", "treatment", "sex")[1:].mean(axis=1)
    )
