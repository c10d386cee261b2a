"""Data: get a table, see how it was read, and say which column plays which part."""

import streamlit as st

from lmm_core.design import Dataset, Outline, outline
from lmm_core.errors import InputError
from lmm_core.output.numbers import count
from pages.shared import file_controls, fitting, navigation, role_controls, sources, widgets
from pages.shared.state import session
from pages.shared.text import bullets, error, plain

PREVIEW_COLUMNS = 30


def welcome() -> None:
    st.markdown(
        "Find which of many predictors matter, such as markers or proteins, when your rows come in "
        "clusters, such as cages or patients. Your data stay on the computer that runs this page."
    )
    if (saved := state.analysis) and not saved.has_data:
        name = saved.files.data.source.name
        message = f"The analysis is open, without its data. To fit it again, upload {name}."
        st.info(plain(message), icon=":material/info:")
        navigation.link("coefficients", "See its results")
    if sources.choose_source():
        st.rerun()


def file_bar() -> None:
    opened = state.opened["data"]
    source = opened.file.source
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container(gap="xxsmall"):
            st.markdown(f"**{plain(source.name)}**")
            file_controls.describe(opened)
        file_controls.part_control("data")
        if state.truth is not None:
            widgets.download("Download", source.read_bytes, source.name)
        if st.button("Change data", icon=":material/folder_open:"):
            change_data()
    for purpose, other in state.opened.items():
        if purpose != "data" and other.table is None:
            error(f"{other.problem} Its settings are under More files.")


@st.dialog("Change data", width="large")
def change_data() -> None:
    if sources.choose_source():
        st.rerun()


def model(dataset: Dataset) -> None:
    controls, summary = st.columns([6, 5], gap="large")
    with controls:
        role_controls.main_roles(dataset)
        further = st.expander("Random slopes, reference levels and more", bool(state.roles.slopes))
        with further:
            role_controls.further_roles(dataset)
    with summary.container(border=True):
        st.subheader("Your model", anchor=False)
        roles = state.roles
        grouped = roles.clusters or roles.kinship_from_markers or dataset.kinship is not None
        if not (roles.response and grouped):
            missing = "a cluster column" if roles.response else "the response"
            st.info(f"Choose {missing} to go on.", icon=":material/arrow_back:")
            return
        try:
            sketch = outline(dataset, roles)
        except InputError as problem:
            error(problem)
            return
        describe(sketch)
    with further:
        role_controls.reference_levels(sketch.levels)


def describe(sketch: Outline) -> None:
    from lmm_core.figures import cluster_size_histogram
    from pages.shared import charts

    st.code(sketch.formula, language=None, wrap_lines=True)
    sizes = [f"{len(sizes):,} in {name}" for name, sizes in sketch.cluster_sizes.items()]
    clusters = [f"clusters: {', '.join(sizes)}"] if sizes else []
    facts = [count(sketch.n_rows, "row"), count(len(sketch.predictors), "predictor"), *clusters]
    st.markdown(plain(" · ".join(facts)))
    if st.button("Fit the model", type="primary", icon=":material/play_arrow:", width="stretch"):
        if state.analysis is None or state.changes():
            fitting.start_fit()
        navigation.go_to("fit")
    if sketch.notes:
        st.caption(bullets(sketch.notes))
    if sketch.missing.empty:
        st.caption("No value that the model uses is missing.")
    else:
        with st.expander(f"Missing values, in {count(len(sketch.missing), 'column')}"):
            frame = sketch.missing.rename_axis("column").reset_index(name="missing")
            headings = {"column": ("Column", ""), "missing": ("Missing", "")}
            widgets.table(frame, headings, "missing", rows=6)
    for number, (name, by_cluster) in enumerate(sketch.cluster_sizes.items(), 1):
        figure = cluster_size_histogram(by_cluster, name).update_layout(height=210, margin_t=10)
        charts.show(figure, f"cluster_sizes_{number}")


def details() -> None:
    opened = state.opened["data"]
    table = opened.table
    if table is None:
        st.subheader("Reading settings", anchor=False)
        file_controls.reading_controls("data")
        return
    label, tab = widgets.tabs(["Preview", "Columns", "Reading settings", "More files"], "data-tab")
    with tab:
        if label == "Preview":
            preview = table.preview(columns=PREVIEW_COLUMNS)
            st.dataframe(preview, hide_index=True, height=300, placeholder="")
            st.caption(
                f"{len(preview):,} of {count(table.n_rows, 'row')} and {preview.shape[1]:,} of "
                f"{count(len(table.columns), 'column')}."
            )
        elif label == "Columns":
            headings = {
                "column": ("Column", ""),
                "kind": ("Read as", "Mixed means numbers with some stray text."),
                "missing": ("Missing", "How many rows have no value."),
            }
            widgets.table(table.summary(), headings, "columns")
        elif label == "Reading settings":
            file_controls.reading_controls("data")
        else:
            file_controls.extra_files()


navigation.begin("data")
state = session()
if not state.opened:
    welcome()
else:
    file_bar()
    with st.container():
        if (loaded := state.dataset) is not None:
            model(loaded)
    details()
