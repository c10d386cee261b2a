"""The ways to get data: upload them, open a sample, or simulate."""

from collections.abc import Callable

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from lmm_core.analysis import DataFile
from lmm_core.errors import InputError
from lmm_core.files import Source
from lmm_core.files.limits import check_bytes
from lmm_core.simulation.samples import SAMPLES, Sample, scenario_roles
from lmm_core.simulation.simulator import Scenario, simulate
from pages.shared.controls import loading
from pages.shared.controls.scenario import scenario_controls
from pages.shared.session.state import session
from pages.shared.views.text import error, plain

_BYTES_A_NUMBER = 20  # as text, with every digit
_PLINK = {"bed", "bim", "fam"}


def choose_source() -> bool:
    """Returns whether new data have just been loaded."""
    st.subheader("Your own data", anchor=False)
    loaded = uploader(
        "One row for each observation: CSV or other text (also zipped), Excel, Parquet, SPSS, "
        "Stata, SAS, R or PLINK. Or an analysis that you saved.",
        "data",
        loading.load_uploads,
    )
    st.subheader("Or try a sample", anchor=False)
    for sample, card in zip(SAMPLES, st.columns(len(SAMPLES)), strict=True):
        with card.container(border=True, height="stretch", vertical_alignment="distribute"):
            st.markdown(f"**{plain(sample.title)}**\n\n:small[{plain(sample.description)}]")
            if st.button("Open", key=f"sample-{sample.name}", type="primary"):
                _open_sample(sample)
                loaded = True
    with st.expander("Or simulate a study", icon=":material/casino:"):
        try:
            scenario = scenario_controls("simulate")
            with st.container(horizontal=True, vertical_alignment="bottom"):
                help = "The same seed gives the same data."
                seed = st.number_input(
                    "Seed", 0, help=help, width=160, key="simulate-seed", persist_state="session"
                )
                if st.button("Simulate", type="primary"):
                    _simulate(scenario, seed)
                    loaded = True
        except InputError as problem:
            error(problem)
    return loaded


def uploader(label: str, purpose: str, take: Callable[[list[tuple[str, bytes]]], None]) -> bool:
    """Hand the uploaded names and contents to `take`. Returns whether it accepted them."""
    uploads = st.file_uploader(
        label, accept_multiple_files=True, key=session().key(f"upload-{purpose}")
    )
    if not uploads:
        return False
    suffixes = {upload.name.lower().rpartition(".")[2] for upload in uploads}
    missing = sorted(_PLINK - suffixes)
    if suffixes & _PLINK and missing and purpose != "markers":  # a .bim alone is a marker map
        st.info(f"PLINK data come as three files. Add the .{' and the .'.join(missing)} file.")
        return False
    try:
        take([(upload.name, upload.getvalue()) for upload in uploads])
    except InputError as problem:
        error(problem)
        return False
    # Streamlit would keep every file that was ever uploaded until the session ends.
    if context := get_script_run_ctx():
        context.uploaded_file_mgr.remove_session_files(context.session_id)
    return True


def _open_sample(sample: Sample) -> None:
    sources = {"data": sample.source(), "markers": sample.markers()}
    files = {purpose: DataFile(source) for purpose, source in sources.items() if source}
    loading.load(files, sample.roles, sample.truth())


def _simulate(scenario: Scenario, seed: int) -> None:
    check_bytes("The simulated file", _BYTES_A_NUMBER * scenario.n_rows * (scenario.p + scenario.q))
    with st.spinner("Simulating"):
        simulated = simulate(scenario, seed)
        text = simulated.frame().to_csv(index=False)
    file = DataFile(Source.from_bytes("simulated.csv", text.encode()))
    loading.load({"data": file}, scenario_roles(scenario), simulated.truth)
