"""Where the user's work is kept, what went wrong with that, and the way to forget it."""

import streamlit as st

from pages.shared.session import jobs
from pages.shared.session.keeper import OWN_KEYS, Keeper
from pages.shared.session.state import SESSION
from pages.shared.session.store import KEPT_DAYS
from pages.shared.views.text import plain


def notice(keeper: Keeper) -> None:
    """For the sidebar."""
    if store := keeper.store:
        brief = f"Your work is kept for {KEPT_DAYS} days, for this browser only."
        where = (
            f"Your data, choices and fits are kept in {store.root}, on the computer that runs the "
            f"dashboard, until {KEPT_DAYS} days after your last visit. They are not encrypted. "
            f"That folder holds at most {store.most_bytes / 1e9:g} GB."
        )
    else:
        brief = "Your work is kept in memory, for this browser only."
        where = (
            "Nothing is written to disk. Your work lasts until the dashboard stops, or about half "
            "an hour after you close its last tab."
        )
    st.caption(brief)
    with st.popover("Your work", icon=":material/inventory_2:"):
        st.markdown(plain(where))
        st.caption("A cookie holds the key, so a link that you share leads nobody to them.")
        st.button("Forget my data", icon=":material/delete:", on_click=_forget, args=(keeper,))


def problems(keeper: Keeper) -> None:
    if keeper.damage:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.warning(plain(keeper.damage), icon=":material/warning:")
            st.button("Dismiss", on_click=setattr, args=(keeper, "damage", ""))
    if keeper.problem:
        st.warning(plain(keeper.problem), icon=":material/warning:")


def _forget(keeper: Keeper) -> None:
    jobs.forget_all()
    keeper.forget()
    for name in set(st.session_state) - {*OWN_KEYS, SESSION}:  # pages hold copies of results
        del st.session_state[name]
    if not keeper.problem:
        st.toast("Your data, choices and fits have been deleted.")
