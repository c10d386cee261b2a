"""The stages that do not depend on the response, computed once for each `a`."""

from collections.abc import Callable, Hashable

import numpy as np

from lmm_core.design.model import Design
from lmm_core.fitting.cache import ScoreCache, Value, fingerprint
from lmm_core.lasso.penalty import Penalty
from lmm_core.lasso.ridge import Ridge
from lmm_core.lasso.scores import CovariateScores, Scores, covariate_scores, predictor_scores
from lmm_core.memory import require_memory
from lmm_core.progress import Progress
from lmm_core.settings import Basis, Settings
from lmm_core.variance.basis import Components, make_components
from lmm_core.whitening.proxy import Ratios, make_proxy
from lmm_core.whitening.structure import find_structure
from lmm_core.whitening.whitened import NO_TWIN, Whitened, whiten
from lmm_core.workers import Workers

LARGE_DESIGN = 4e8  # bytes of X from which only one whitened copy is kept


class Workspace:
    def __init__(self, design: Design, settings: Settings, cache: ScoreCache | None = None) -> None:
        self.design = design
        self.workers = Workers(settings.jobs, settings.scheduler)
        self._cache = cache or ScoreCache()
        self._key = b"" if cache is None else fingerprint(design)
        self._components: dict[str | Basis, Components] = {}
        self._aliases: tuple[np.ndarray, np.ndarray] | None = None
        self.structure = self.cached("structure", None, lambda: find_structure(design))

    def whitened(self, ratios: Ratios) -> Whitened:
        def make() -> Whitened:
            n_rows, p = self.design.X.shape
            require_memory(
                14.0 * n_rows * p,
                f"A fit of {n_rows:,} rows and {p:,} predictors",
                "Use fewer predictors or rows, or a machine with more memory.",
            )
            return whiten(
                self.design, make_proxy(self.structure, ratios), self.workers, self._aliases
            )

        room = 1 if 8 * self.design.X.size > LARGE_DESIGN else 2
        whitened = self.cached("whitened", ratios.key, make, room)
        self._aliases = whitened.kept, whitened.twin
        return whitened

    def components(self, form: str | Basis) -> Components:
        if form not in self._components:
            self._components[form] = make_components(self.structure, form)
        return self._components[form]

    def ridge(self, whitened: Whitened) -> Ridge:
        return self.cached("ridge", whitened.proxy.ratios.key, lambda: Ridge.of(whitened))

    def scores(
        self, whitened: Whitened, penalty: Penalty, progress: Progress
    ) -> tuple[Scores, CovariateScores]:
        tested = self.design.tested
        targets = np.arange(len(whitened.kept))
        if tested is not None:
            targets = np.setdiff1d(whitened.twin[tested], [NO_TWIN])

        def make() -> tuple[Scores, CovariateScores]:
            scores = predictor_scores(whitened.U, targets, penalty, self.workers, progress)
            return scores, covariate_scores(whitened, penalty)

        key = (whitened.proxy.ratios.key, penalty, targets.tobytes())
        return self.cached("scores", key, make, 8)  # they are sparse, and small

    def cached(self, kind: str, key: Hashable, make: Callable[[], Value], room: int = 1) -> Value:
        return self._cache.get(kind, (self._key, key), make, room)
