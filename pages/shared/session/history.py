"""Whether the user has gone Back or Forward, for the pages that keep settings in their address.

An address that differs from the last is no proof. A click or a progress bar's tick that leaves the
browser before a new address has reached it still carries the old one.
"""

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

_TRAVELLED = "travelled"


def note() -> None:
    """Call first in every run. The answer is kept until it is taken, since a run may be cut off."""
    context = get_script_run_ctx()
    if context and context.is_history_navigation:
        st.session_state[_TRAVELLED] = context.query_string


def take() -> bool:
    context = get_script_run_ctx()
    return bool(context and st.session_state.pop(_TRAVELLED, None) == context.query_string)
