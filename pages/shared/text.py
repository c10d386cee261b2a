"""Words on a page. Most of Streamlit reads Markdown, so users' text goes through `plain`."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import streamlit as st

from lmm_core.errors import InputError

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Emoji codes, icons, bare links and arrows are found after backslashes have been read, so these
# places get an invisible word joiner.
_FOUND_LATER = re.compile(
    r"(?<=:)(?=[\w+/-]+:|//)|(?<=www)(?=\.)|(?<=\w)(?=@)|(?<=[<>~-])(?=[=>-]>?(?:\s|$))",
    re.IGNORECASE,
)


def plain(text: object) -> str:
    """Markdown that shows `text` letter for letter, on one line."""
    line = _FOUND_LATER.sub("\u2060", " ".join(str(text).split()))
    return _PUNCTUATION.sub(r"\\\g<0>", line)


def bullets(sentences: Iterable[str]) -> str:
    return "\n".join(f"- {plain(sentence)}" for sentence in sentences)


def error(message: object) -> None:
    st.error(plain(message), icon=":material/error:")


@contextmanager
def stop_on_bad_input() -> Iterator[None]:
    """Show an InputError's message where it arises, and draw no more of the page."""
    try:
        yield
    except InputError as problem:
        error(problem)
        st.stop()
