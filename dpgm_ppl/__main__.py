"""`python -m dpgm_ppl` is `dpgm`."""

from dpgm_ppl.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
