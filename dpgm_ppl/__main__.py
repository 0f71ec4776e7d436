"""`python -m dpgm_ppl` is `dpgm`."""

from dpgm_ppl.cli import _command

if __name__ == "__main__":
    _command()
