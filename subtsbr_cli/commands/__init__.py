"""The command line: each command parses options, calls the pipeline and renders."""
