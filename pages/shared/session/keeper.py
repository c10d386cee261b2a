"""Finding a browser's work again after a reload, and keeping its copy on disk up to date.

The key is 256 random bits in a cookie. It is never part of an address, so no link carries it.
"""

import re
import secrets
import threading
import weakref

import streamlit as st

from pages.shared.session.state import SESSION, TAB_REVISION, OpenFile, Session
from pages.shared.session.store import KEPT_DAYS, Store, Work
from pages.shared.views.text import explain

_KEEPER, _SEEN = "keeper", "seen"
OWN_KEYS = (_KEEPER, _SEEN, TAB_REVISION)  # of `st.session_state`
_KEY = re.compile(r"[0-9a-f]{64}")
# Held by their tabs, by Streamlit for a while after those have closed, and by a running fit.
_KEEPERS: "weakref.WeakValueDictionary[str, Keeper]" = weakref.WeakValueDictionary()
_FINDING = threading.Lock()


class Keeper:
    def __init__(self, key: str, store: Store | None) -> None:
        self.key, self.store, self.state = key, store, Session()
        self.damage = ""  # what could not be read back
        self.problem = ""  # why the copy on disk is not whole
        self.restored = False
        self.last_tab = 0  # the one that ran last
        self._folder = store.folder(key) if store else None
        self._saved = Work()
        self._disk = threading.Lock()

    def restore(self) -> None:
        with self._disk:
            if self._folder and not self.restored:
                work, self.damage = self._folder.load()
                state = self.state
                state.fits, state.shown, state.truth = work.fits, work.shown, work.truth
                if choices := work.choices:
                    state.opened = {k: OpenFile.read(f) for k, f in choices.files.given().items()}
                    state.roles, state.settings = choices.roles, choices.settings
                    state.responses = choices.responses
                self._saved = work
            self.restored = True

    def save(self, patience: float = 0) -> None:
        """Write what has changed, in the background. Any thread may call this."""
        if self._folder is None:
            return
        if not self._folder.touch() and not self.problem:
            self._saved = Work()
        if not self._work().same_as(self._saved):
            # Not a daemon, so that a server which is told to stop finishes the file first.
            writer = threading.Thread(target=self._write, daemon=False)
            writer.start()
            writer.join(patience)

    def forget(self) -> None:
        self.state.clear()
        with self._disk:
            self._saved, self.damage = Work(), ""
            self.problem = self._folder.remove() if self._folder else ""

    def _write(self) -> None:
        with self._disk:
            if self._folder and not (work := self._work()).same_as(self._saved):
                try:
                    self.problem = self._folder.save(work)
                except Exception as problem:
                    self.problem = f"Your work is not kept on disk. {explain(problem)}"
                self._saved = work

    def _work(self) -> Work:
        state = self.state
        return Work(state.choices, state.truth, state.fits, state.shown)


def keeper() -> Keeper:
    return st.session_state[_KEEPER]


def attach() -> Keeper:
    """Give this tab its browser's work. Each run of the script starts with this."""
    # A browser sends a cookie to every port, and two dashboards must not share one folder.
    cookie = f"quasi-lmm-{st.get_option('server.port')}"
    if _KEEPER not in st.session_state:
        key = str(st.context.cookies.get(cookie, ""))
        found = _find(key if _KEY.fullmatch(key) else secrets.token_hex(32))
        st.session_state[SESSION], st.session_state[_SEEN] = found.state, {}
        st.session_state[_KEEPER] = found
    mine = keeper()
    if not mine.restored:
        with st.spinner("Opening your work", show_time=True):
            mine.restore()
    # The browser keeps the key for longer than the store keeps the work, which each click renews.
    text = f"{cookie}={mine.key}; path=/; max-age={10 * KEPT_DAYS * 86_400}; samesite=strict"
    script = f'document.cookie = "{text}" + (location.protocol == "https:" ? "; secure" : "");'
    st.sidebar.html(f"<script>{script}</script>", unsafe_allow_javascript=True)
    return mine


def follow_other_tabs(mine: Keeper) -> dict[str, object]:
    """If another tab has changed the choices, this one's widgets must not write the old ones back.

    Returns the place where the run is to leave its "choices" when it ends.
    """
    seen, choices = st.session_state[_SEEN], mine.state.choices
    last_tab, mine.last_tab = mine.last_tab, id(seen)
    if last_tab != id(seen) and seen.get("choices", choices) != choices:
        st.session_state[TAB_REVISION] = st.session_state.get(TAB_REVISION, 0) + 1
    return seen


def _find(key: str) -> Keeper:
    store = Store.configured()
    if store:
        store.remove_expired()
    with _FINDING:
        return _KEEPERS.setdefault(key, Keeper(key, store))
