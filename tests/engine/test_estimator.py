import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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
