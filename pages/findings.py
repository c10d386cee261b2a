"""Findings: what a fit found, in words and along the genome."""

import streamlit as st

from lmm_core.output.sentences import findings
from pages.shared import navigation
from pages.shared.session import fitting, jobs
from pages.shared.views.text import bullets

navigation.begin("findings")
jobs.watch(fitting.FIT)
if not jobs.is_running(fitting.FIT):
    result = fitting.require_results().result
    st.subheader("What was found", anchor=False)
    st.markdown(bullets(findings(result)))
