"""`python -m pipelines` is the `gridcast` command."""

from pipelines.cli import main

if __name__ == "__main__":
    main()
