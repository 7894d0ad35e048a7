"""The progress bar and the summary in a real Jupyter kernel."""

import nbclient
import nbformat

FIT = """
import sys
sys.modules["ipywidgets"] = None  # Importing it now fails.
import hawkesreg as hr
model = hr.HawkesLS.from_formula("segment ~ Exp(segment)", hr.datasets.ridgecrest(), unit="h")
res = model.fit(progress=True)
"""


class Watcher(nbclient.NotebookClient):
    """Keeps what was shown along the way."""

    shown = ""

    def process_message(self, msg, cell, cell_index):
        self.shown += msg["content"].get("data", {}).get("text/plain", "")
        return super().process_message(msg, cell, cell_index)


def test_the_bar_shows_and_vanishes_and_the_summary_is_html():
    fit, summary = map(nbformat.v4.new_code_cell, [FIT, "res.summary()"])
    client = Watcher(nbformat.v4.new_notebook(cells=[fit, summary]), kernel_name="python3")
    fit, summary = client.execute().cells
    assert "hawkesreg [0 steps" in client.shown
    assert [output.get("data") for output in fit.outputs] == [{"text/plain": ""}]
    assert ">north-central</td>" in summary.outputs[0].data["text/html"]
