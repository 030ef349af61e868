"""`python -m loadside` is the `loadside` command."""

from loadside.cli import main

if __name__ == "__main__":
    main()
