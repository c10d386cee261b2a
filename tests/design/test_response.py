"""Binary and count responses, as each family reads them."""

import numpy as np
import pytest

from lmm_core import InputError
from lmm_core.design import Dataset, Roles, build_design
from tests.design.helpers import table, trial

T = trial()
EVENTS = np.array([0, 1, 0] * 12)


def built(y, family="binomial", total=None, **roles):
    frame = T.assign(y=y) if total is None else T.assign(y=y, n=total)
    return build_design(Dataset(table(frame)), Roles("y", ("id",), **roles), family)


@pytest.mark.parametrize(
    ("absent", "present"),
    [(0, 1), (1, 2), ("FALSE", "TRUE"), ("no", "yes"), ("control", "case"), ("blue", "red")],
)
def test_the_event_of_a_binary_response(absent, present):
    y = np.where(EVENTS, present, absent)
    design = built(y)
    assert design.y.tolist() == EVENTS.tolist()
    assert design.event == str(present)
    other = built(y, event=str(absent))
    assert (other.y.tolist(), other.event) == ((1 - EVENTS).tolist(), str(absent))


def test_trials_and_exposure_are_not_predictors_and_their_empty_rows_are_dropped():
    total = [0, 4, None] + [5] * 33
    for family, role in (("binomial", "trials"), ("poisson", "exposure")):
        design = built(EVENTS * 3, family, total, **{role: "n"})
        assert "n" not in design.predictor_names
        assert getattr(design, role).tolist() == [4] + [5] * 33
        assert sum("Dropped 1 row" in note for note in design.notes) == 2
    assert design.formula.endswith("offset(log(n))")


@pytest.mark.parametrize(
    ("y", "family", "roles", "words", "setting"),
    [
        ([0, 1] * 17 + [9, 1], "binomial", {}, "has 3: .* rarest, '9', is in row 36", "missing"),
        (["a", "b", "c"] * 12, "binomial", {}, "two levels, but 'y' has 3", "family"),
        (["a"] * 36, "binomial", {}, "is constant: it is 'a'", None),
        ([0] * 36, "poisson", {}, "is constant", None),
        (EVENTS, "binomial", {"event": "yes"}, "not a level", "event"),
        (-EVENTS, "poisson", {}, "cannot be negative, but 'y' is -1 in row 3", "missing"),
        (EVENTS / 2, "poisson", {}, "whole numbers, but 'y' is 0.5 in row 3", "exposure"),
        (EVENTS * 6, "binomial", {"total": 5, "trials": "n"}, "more successes than", "trials"),
        (EVENTS, "binomial", {"total": 1.5, "trials": "n"}, "Trials must be whole", "trials"),
        (EVENTS, "poisson", {"total": 0 - EVENTS, "exposure": "n"}, "above 0", "exposure"),
        (EVENTS, "gaussian", {"total": 5, "trials": "n"}, "Only the binomial", "family"),
        (EVENTS, "binomial", {"total": 5, "exposure": "n"}, "Only the poisson", "family"),
        (EVENTS, "poisson", {"transform": "log"}, "as it is", "transform"),
        (["no", "yes"] * 18, "gaussian", {}, "two labels", "family"),
    ],
)
def test_what_a_family_cannot_take_is_named(y, family, roles, words, setting):
    with pytest.raises(InputError, match=words) as caught:
        built(y, family, **roles)
    assert setting is None or setting in caught.value.settings


@pytest.mark.parametrize(
    ("y", "code", "setting", "words"),
    [
        (EVENTS, "binary-response", "family", "binomial"),
        ([0, 1, 4] * 12, "count-response", "family", "poisson"),
        (np.exp(np.linspace(-6, 6, 36)), "skewed-response", "transform", "log"),
        (np.exp(np.linspace(-6, 6, 36)) - 1, "skewed-response", "transform", "rank-normal"),
    ],
)
def test_a_response_that_suits_a_linear_model_poorly_is_noted(y, code, setting, words):
    (note,) = (n for n in built(y, "gaussian").notes if getattr(n, "code", "") == code)
    assert note.settings == (setting,)
    assert words in note
