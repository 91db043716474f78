"""Writes docs/tutorial.ipynb from docs/tutorial.md."""

import json
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"


def cell(number: int, text: str) -> dict[str, object]:
    kind = {"cell_type": "code", "execution_count": None, "outputs": []} if number % 2 else {"cell_type": "markdown"}
    return kind | {"id": f"cell-{number}", "metadata": {}, "source": text.strip()}


PARTS = re.split(r"^```python\n(.*?)^```\n", PAGE.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
NOTEBOOK = {
    "cells": [cell(*part) for part in enumerate(PARTS)],
    "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}},
    "nbformat": 4,
    "nbformat_minor": 5,
}

if __name__ == "__main__":
    PAGE.with_suffix(".ipynb").write_text(json.dumps(NOTEBOOK, indent=1, ensure_ascii=False) + "\n", "utf-8")
