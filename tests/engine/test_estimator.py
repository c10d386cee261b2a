import pickle
from dataclasses import fields

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import mean_squared_error, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from lmm_core import InputError, QuasiLMM, Settings
from lmm_core.fitting.pipeline import fit
from tests.engine.designs import make_design

DESIGN = make_design("slopes")
X, y, CAGE = DESIGN.X.dense(), DESIGN.y, DESIGN.groupings[0].codes
EXTRAS = {"covariates": DESIGN.C[:, 1], "random_slopes": DESIGN.groupings[0].Z[:, 1]}


@pytest.mark.parametrize("method", ["paper", "calibrated"])
def test_it_runs_the_engine_and_predicts_its_fitted_values(method):
    model = QuasiLMM(method=method).fit(X, y, groups=CAGE, **EXTRAS)
    result = fit(DESIGN, Settings(method=method))
    np.testing.assert_allclose(model.coefficients_["z"], result.coefficients["z"], atol=1e-8)
    assert model.coefficients_.index[2] == "x0"
    assert model.a_ == result.a["cage"]
    fixed = model.predict(X, covariates=EXTRAS["covariates"])
    np.testing.assert_allclose(fixed, result.residuals["fitted"], atol=1e-8)
    np.testing.assert_allclose(
        model.predict(X, CAGE, **EXTRAS), y - result.residuals["residual"], atol=1e-8
    )
    np.testing.assert_allclose(model.predict(X, CAGE + 1000, **EXTRAS), fixed)


def test_frames_are_matched_by_name():
    frame = pd.DataFrame(X).add_prefix("gene ")
    model = QuasiLMM(a=1).fit(frame, pd.Series(y), groups=CAGE, test=["gene 1"])
    assert model.coefficients_["z"].dropna().index.tolist() == ["(Intercept)", "gene 1"]
    np.testing.assert_allclose(
        model.predict(frame.iloc[:, ::-1]), model.intercept_ + X @ model.coef_
    )


def test_conventions():
    model = QuasiLMM(a=2, lam=0.2, warm_start=True)
    with pytest.raises(NotFittedError):
        model.predict(X)
    assert clone(model).get_params() == model.get_params()
    copy = pickle.loads(pickle.dumps(model.fit(X, y, groups=CAGE)))
    np.testing.assert_array_equal(copy.predict(X, CAGE), model.predict(X, CAGE))
    assert "Random effects" in str(model)
    with pytest.raises(InputError, match="cannot be negative"):
        model.set_params(a=-1).fit(X, y, groups=CAGE)


def test_pipelines_and_grouped_cross_validation():
    pipeline = make_pipeline(StandardScaler(), QuasiLMM(a=1))
    scores = cross_val_score(
        pipeline, X, y, groups=CAGE, cv=GroupKFold(3), params={"quasilmm__groups": CAGE}
    )
    # Standardising X changes no prediction.
    by_hand = [
        QuasiLMM(a=1).fit(X[train], y[train], groups=CAGE[train]).score(X[test], y[test])
        for train, test in GroupKFold(3).split(X, y, CAGE)
    ]
    np.testing.assert_allclose(scores, by_hand)
    assert scores.mean() > 0
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            QuasiLMM(a=1), {"lam": [0.2, 50]}, cv=GroupKFold(3), error_score="raise"
        )
        assert search.fit(X, y, groups=CAGE, **EXTRAS).best_params_ == {"lam": 0.2}


class InPairs(QuasiLMM):
    """scikit-learn's checks pass no groups, and a mixed model needs some."""

    def fit(self, X, y):
        return super().fit(X, y, None if y is None else np.arange(len(np.asarray(y))) // 2)


DEPARTURES = {
    "check_fit1d": "A series or a flat array is one predictor.",
    "check_estimators_empty_data_messages": "With no predictors it is an ordinary mixed model.",
    "check_dtype_object": "A cell that is no number raises InputError, not TypeError.",
}


def test_it_passes_the_checks_of_scikit_learn_but_for_the_declared():
    model = InPairs(a=1, n_jobs=1)
    checks = check_estimator(model, expected_failed_checks=DEPARTURES, on_skip=None)
    assert {check["check_name"] for check in checks if check["status"] == "xfail"} == {*DEPARTURES}
    assert sum(check["status"] == "passed" for check in checks) >= 40


def test_every_setting_is_a_parameter_and_every_table_an_attribute():
    chosen = {"background": "off", "min_count": 2, "saddlepoint": False, "scores": "exact"}
    model = QuasiLMM(a=1, **chosen).fit(X, y, CAGE)
    assert model.result_.settings == Settings(a=1, **chosen)
    defaults = QuasiLMM().get_params()
    for field in fields(Settings):
        assert field.name in ("seed", "jobs") or defaults[field.name] == field.default
    for name in (
        "set_members",
        "regions",
        "term_tests",
        "contrasts",
        "adjusted_means",
        "background",
    ):
        assert getattr(model, f"{name}_") is getattr(model.result_, name)
    assert list(model.scan_.index) == list(model.result_.scan["term"])


def test_jobs_and_seeds_as_scikit_learn_gives_them():
    def settings(**given):
        return QuasiLMM(a=1, **given).fit(X[:, :3], y, CAGE).result_.settings

    assert settings(n_jobs=-2).jobs == max(1, joblib.cpu_count() - 1)
    assert settings(n_jobs=-9999).jobs == 1
    for source in (np.random.RandomState, np.random.default_rng):
        first, again, other = (settings(random_state=source(seed)).seed for seed in (1, 1, 2))
        assert first == again != other
    with pytest.raises(InputError, match="jobs must be"):
        settings(n_jobs=0)


def test_covariates_reach_the_score_by_routing_or_as_columns_of_x():
    age, folds = EXTRAS["covariates"], GroupKFold(3)
    frame = pd.DataFrame(X).add_prefix("g").assign(age=age)
    r2, errors = [], []
    for train, test in folds.split(X, y, CAGE):
        model = QuasiLMM(a=1).fit(X[train], y[train], CAGE[train], covariates=age[train])
        errors.append(mean_squared_error(y[test], model.predict(X[test], covariates=age[test])))
        r2.append(1 - errors[-1] / y[test].var())

    named = {"groups": CAGE, "covariates": ["age"]}
    scores = cross_val_score(
        QuasiLMM(a=1), frame, y, groups=CAGE, cv=folds, params=named,
        scoring="neg_mean_squared_error",
    )  # fmt: skip
    np.testing.assert_allclose(-scores, errors)
    pipeline = make_pipeline(StandardScaler(), QuasiLMM(a=1))
    with sklearn.config_context(enable_metadata_routing=True):
        values = {"groups": CAGE, "covariates": age}
        np.testing.assert_allclose(cross_val_score(pipeline, X, y, cv=folds, params=values), r2)
        search = GridSearchCV(QuasiLMM(a=1), {"lam": ["auto", 50]}, cv=folds).fit(frame, y, **named)
        assert search.best_score_ == pytest.approx(np.mean(r2))
        np.testing.assert_allclose(
            pipeline.fit(X, y, **values).predict(X, covariates=age), search.predict(frame)
        )
    assert list(search.feature_names_in_) == list(frame)
    with pytest.raises(InputError, match="keep such columns in the frame X"):
        model.score(X, y)
    with pytest.raises(InputError, match="X has no column 'aeg'"):
        model.fit(frame, y, CAGE, covariates=["aeg"])


def test_a_labelled_kinship_survives_the_split_into_folds():
    ids = [f"m{i}" for i in range(len(y))]
    related = pd.DataFrame((CAGE[:, None] == CAGE) / 2 + np.eye(len(y)) / 2, ids, ids)
    response, few, folds = pd.Series(y, ids), X[:, :4], list(GroupKFold(2).split(X, y, CAGE))
    scores = cross_val_score(QuasiLMM(a=1), few, response, cv=folds, params={"kinship": related})
    train, test = folds[0]
    part = related.to_numpy()[np.ix_(train, train)]
    model = QuasiLMM(a=1).fit(few[train], y[train], kinship=part)
    assert scores[0] == pytest.approx(model.score(few[test], y[test]))


def test_a_masked_response_is_not_scored():
    model, hidden = QuasiLMM(a=1).fit(X, y, CAGE), np.arange(len(y)) < 5
    masked = np.ma.array(np.where(hidden, 1e6, y), mask=hidden)
    assert model.score(X, masked) == pytest.approx(model.score(X[5:], y[5:]))


def test_references_choose_the_level_that_others_are_compared_with():
    dose = pd.DataFrame({"dose": np.resize(["none", "low", "high"], len(y))})
    model = QuasiLMM(a=1, references={"dose": "none"}).fit(None, y, CAGE, covariates=dose)
    assert list(model.coefficients_.index) == ["(Intercept)", "dose[high]", "dose[low]"]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_contrasts_agree_with_the_table_and_with_each_other(family):
    data, response = X.copy(), y if family == "gaussian" else y > np.median(y)
    model = QuasiLMM(family=family).fit(data, response, CAGE, covariates=EXTRAS["covariates"])
    table, columns = model.coefficients_, ["estimate", "std_error", "p_value"]
    both = model.test_contrast(["c0", "x0"])
    assert both.df_numerator == 2
    np.testing.assert_allclose(both.rows[columns], table.loc[["c0", "x0"], columns], rtol=1e-6)

    gap = table.estimate["x0"] - table.estimate["c0"]
    weights = {"x0": 1, "c0": -1}
    in_order = pd.Series(weights).reindex(table.index, fill_value=0).to_numpy()
    for contrast in (weights, pd.DataFrame([weights]), in_order, list(in_order)):
        assert model.test_contrast(contrast, gap).p_value == pytest.approx(1)

    with pytest.raises(InputError, match="no term 'x0 - c0'"):
        model.test_contrast("x0 - c0")
    with pytest.raises(InputError, match="does not keep its data"):
        pickle.loads(pickle.dumps(model)).test_contrast("x0")
    data[0, 0] += 1
    with pytest.raises(InputError, match="changed in place"):
        model.test_contrast("x0")


def test_binomial_predictions_are_probabilities_of_the_event():
    status = np.where(X[:, 0] + np.random.default_rng(0).normal(size=len(y)) / 2 > 0, "ill", "well")
    model = QuasiLMM(family="binomial", event="ill").fit(X, status, CAGE)
    predicted = model.predict(X, CAGE)
    np.testing.assert_allclose(predicted, expit(model.intercept_ + X @ model.coef_))
    np.testing.assert_allclose(predicted, model.result_.residuals["fitted"], atol=1e-3)
    assert model.score(X, status) == pytest.approx(r2_score(status == "ill", predicted))
    assert model.score(X, status) > 0.1


@pytest.mark.parametrize(("family", "key"), [("binomial", "trials"), ("poisson", "exposure")])
def test_predictions_recover_a_known_share_or_rate(family, key):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"dose": rng.normal(size=200), "size": rng.integers(200, 400, 200)})
    truth = (expit if family == "binomial" else np.exp)(frame.dose / 2 - 1)
    counts = (
        rng.binomial(frame["size"], truth)
        if key == "trials"
        else rng.poisson(frame["size"] * truth)
    )
    model = QuasiLMM(family=family).fit(frame, counts, np.arange(200) // 4, **{key: "size"})
    expected = truth if key == "trials" else truth * frame["size"]
    np.testing.assert_allclose(model.predict(frame), expected, rtol=0.05)
    assert model.score(frame, counts) > 0.9
    with pytest.raises(InputError, match=f"fitted with {key}"):
        model.score(frame[["dose"]], counts)
    if key == "exposure":
        np.testing.assert_allclose(model.predict(frame[["dose"]], exposure=1), truth, rtol=0.05)
        with pytest.raises(InputError, match="above 0, but is -1 in row 1"):
            model.predict(frame, exposure=-1)
