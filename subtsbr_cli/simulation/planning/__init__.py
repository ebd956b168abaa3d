"""From a request, its files and the result, to the scenario of each run."""
