"""Run docs/tutorial.ipynb and store its outputs, and the README's picture: make tutorial"""

import base64
import os
from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).parents[1] / "docs"
NOTEBOOK = DOCS / "tutorial.ipynb"
# The picture of the cell with this tag is the README's.
README_TAG, README_PICTURE = "readme", DOCS / "figures" / "ridgecrest.png"


def executed() -> nbformat.NotebookNode:
    """Return the tutorial with fresh outputs, and nothing that tells of the machine or the time."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = nbclient.NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    client.execute(env=os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"})
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # A slow fit leaves the empty line of its progress bar.
            cell.outputs = [out for out in cell.outputs if out.get("data") != {"text/plain": ""}]
            if errors := [out.text for out in cell.outputs if out.get("name") == "stderr"]:
                raise RuntimeError(f"this cell warns:\n{cell.source}\n\n{''.join(errors)}")
    return notebook


def main() -> None:
    notebook = executed()
    nbformat.write(notebook, NOTEBOOK)
    (cell,) = (cell for cell in notebook.cells if README_TAG in cell.metadata.get("tags", []))
    README_PICTURE.write_bytes(base64.b64decode(cell.outputs[-1].data["image/png"]))


if __name__ == "__main__":
    main()
