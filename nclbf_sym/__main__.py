"""`python -m nclbf_sym` is the `nclbf` command."""

from nclbf_sym.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
