"""`python -m subtsbr_cli`, for where the `subtsbr` script is not on the path."""

from subtsbr_cli.commands.main import main

if __name__ == "__main__":
    main()
