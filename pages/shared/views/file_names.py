"""The names of downloads, which start with the trait so that one does not pass for another's."""

import re

import streamlit as st

_TRAIT = "trait_in_file_names"
_LONGEST = 60


def set_trait(trait: str) -> None:
    st.session_state[_TRAIT] = trait


def with_trait(name: str) -> str:
    trait = safe(st.session_state.get(_TRAIT, ""))
    return f"{trait}_{name}" if trait else name


def safe(text: str) -> str:
    """A user's text as part of a file's name, on any system."""
    return re.sub(r"[^\w.-]+", "_", text)[:_LONGEST].strip("._-")
