"""How results are shown, in a notebook and in the report. Nothing here needs matplotlib."""
