"""The Quasi-LMM dashboard. Start it with `quasi-lmm`, or with `streamlit run app.py`."""

from pages.shared.navigation import run

run()
