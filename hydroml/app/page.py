"""The script that Streamlit runs from the top, after each thing that the user does."""

import streamlit as st

from hydroml.app import plain_text, results, running, sources, study_tab, uploads


def main() -> None:
    st.set_page_config(page_title="hydroml", layout="wide")
    st.html(plain_text.STYLE)
    plain_text.heading("hydroml", f"Workspace: {uploads.workspace()}")
    editor = st.session_state.setdefault("editor", study_tab.Editor())
    with st.container(), plain_text.errors():
        editor.take_edits()
    if finished := st.session_state.pop("finished", None):
        st.session_state.update({"tab": "Results", "results.name": finished.name, "wanted": finished.run_id})
    study, found = st.tabs(["Study", "Results"], key="tab", on_change="rerun")
    with study, plain_text.errors():
        # Drawn even while it is hidden, since Streamlit forgets the uploads that a pass leaves out.
        source = sources.choose("study")
        if study.open:
            editor.show(source)
    if found.open:
        with found, plain_text.errors():
            running.show_in_results()
            results.show()


if __name__ == "__main__":
    main()
