"""Whether chains agree: what a run that extends itself and the verdict both go by."""
