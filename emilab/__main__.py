"""`python -m emilab` is the `emilab` command."""

from emilab.cli import main

if __name__ == "__main__":
    main()
