"""How a step is taken. `table.py` lists the schemes."""
