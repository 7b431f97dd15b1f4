"""The script that Streamlit runs from the top, after each thing that the user does."""

import streamlit as st

from hydroml.app import plain_text, results, study_tab
from hydroml.lifecycle.workspace import Workspace


def main() -> None:
    st.set_page_config(page_title="hydroml", layout="wide", initial_sidebar_state=340)
    st.html(plain_text.STYLE)
    workspace = Workspace.at(None)
    if finished := st.session_state.pop("finished", None):
        st.session_state.update({"tab": "Results", "results.name": finished})
    study, found = st.tabs(["Study", "Results"], key="tab", on_change="rerun")
    # Drawn even while it is hidden, since Streamlit forgets the fields that a pass leaves out.
    with study, plain_text.errors():
        study_tab.show(workspace)
    if found.open:
        with found, plain_text.errors():
            results.show(workspace)


if __name__ == "__main__":
    main()
