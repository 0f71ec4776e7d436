"""One module for each conditional: its formula, its step, and the blocks that a model needs of it."""
