"""Campaigns, from their keys to their results.

A campaign passes through three things: its checked keys (`settings.py`), the campaign itself (`campaigns.py`) and its
setups (`setups.py`). `workflow.py` takes it from there through `planning/`, `running/` and `analysis/`.
"""
