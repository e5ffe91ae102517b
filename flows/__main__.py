"""`python -m discrim_flows` is the `discrim` command."""

from .cli import main

if __name__ == "__main__":
    main()
