"""report.html: one file that opens offline.

Its text and the top of each table are plain HTML. Plotly, the figures and the rest of the long
tables travel gzipped inside it, which cuts its size to a third, and the browser unpacks them.
"""

import base64
import gzip
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jinja2
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from lmm_core import figures
from lmm_core.analysis import Analysis
from lmm_core.output import methods, numbers, overview, reproduce, sentences
from lmm_core.output.report_tables import report_tables

MOST_CATERPILLARS = 4


def report_html(analysis: Analysis) -> str:
    with ThreadPoolExecutor(1) as pool:  # zlib runs beside Python
        plotly = pool.submit(_packed_plotly)
        result, tables, plots = analysis.result, report_tables(analysis), _figures(analysis)
    packed = {
        "figures": {name: figure.to_plotly_json() for name, figure in plots.items()},
        "tables": {name: table.rows for name, table in tables.items() if table.is_long},
    }
    return _template().render(
        analysis=analysis,
        result=result,
        findings=sentences.findings(result),
        cautions=sentences.cautions(result),
        key_figures=overview.key_figures(result),
        searched_for_sets=overview.searched_for_sets(result),
        error_rate=sentences.error_rate(result),
        level=numbers.percent(result.settings.level),
        fdr=numbers.percent(result.settings.fdr),
        tables=tables,
        heights={name: figure.layout.height for name, figure in plots.items()},
        methods=methods.methods_paragraph(analysis),
        citation=methods.CITATION,
        command=reproduce.command(analysis),
        script=reproduce.script(analysis),
        packed_data=_packed(to_json_plotly(packed)),
        packed_plotly=plotly.result(),
    )


def _figures(analysis: Analysis) -> dict[str, Any]:
    """Those that have something to show, by the name that the template knows."""
    result, truth = analysis.result, analysis.truth
    plots = {}
    if len(overview.ranked_predictors(result)):
        plots["manhattan"] = figures.manhattan_plot(result, analysis.positions, truth)
        plots["forest"] = figures.forest_plot(result, truth=truth)
        plots["qq"] = figures.qq_plot(result, analysis.baseline, truth)
        plots["p-values"] = figures.p_value_histogram(result).update_layout(height=280)
    effects = overview.predicted_effects(result)[["group", "term"]].drop_duplicates()
    for k, (group, term) in enumerate(effects.head(MOST_CATERPILLARS).itertuples(index=False)):
        plots[f"caterpillar-{k}"] = figures.caterpillar_plot(result, group, term)
    first = result.cluster_effects[result.cluster_effects["group"] == next(iter(result.a))]
    sizes = first.drop_duplicates("cluster")["size"]
    if sizes.nunique() > 1:
        plots["sizes"] = figures.cluster_size_histogram(sizes, first["group"].iloc[0])
    if len(result.a_curve):
        plots["a-curve"] = figures.a_curve_plot(result)
    if len(result.lasso_path):
        plots["path"] = figures.lasso_path_plot(result)
    if result.check is not None and len(result.check.power):
        plots["power"] = figures.power_plot(result)
    fitted = result.residuals["fitted"]
    if fitted.std() > 1e-9 * fitted.abs().max():  # with an intercept alone, only rounding varies
        plots["residuals"] = figures.residual_plot(result)
    plots["residual-qq"] = figures.residual_qq_plot(result)
    return plots


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lmm_core.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")


@cache
def _packed_plotly() -> str:
    return _packed(get_plotlyjs())


def _packed(text: str) -> str:
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()
