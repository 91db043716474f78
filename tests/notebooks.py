"""Executes a notebook in a real Jupyter kernel, as a child of this process, and prints what its cells show."""

import sys

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

CALLS = """
import hmfmpi
keys = dict(particles=16, q=3, realisations=3, t_end=100, window=10, bins=6, bootstrap=20)
assert hmfmpi.run(keys, "out", analysis=False).finished and hmfmpi.verify("out").whole
hmfmpi.analyse("out", figures=False, theory=False)
"""

if __name__ == "__main__":
    cells = [nbformat.v4.new_code_cell(CALLS)]
    notebook = nbformat.read(sys.argv[1], 4) if sys.argv[1:] else nbformat.v4.new_notebook(cells=cells)
    manager = AsyncKernelManager(transport="ipc", ip="kernel")  # sockets in the working folder, and no port
    NotebookClient(notebook, km=manager, timeout=600).execute(cleanup_kc=True)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        print(output.get("data", {}).get("text/html", output.get("text", "")))
