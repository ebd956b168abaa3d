"""How large the package is, and which of its functions have too many branches to hold in mind.

Code is every line that is not blank, a comment or a docstring. A function's branches are its
cyclomatic complexity: one, plus one for each `if`, loop, `except`, `case`, `and` and `or`.
"""

import argparse
import ast
from collections import Counter
from pathlib import Path

from benchmarks.common import ROOT, print_table

MOST_BRANCHES = 15


def is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def branches(function):
    count = 1
    for node in ast.walk(function):
        if isinstance(node, ast.BoolOp):
            count += len(node.values) - 1
        elif isinstance(node, ast.comprehension):
            count += 1 + len(node.ifs)
        elif isinstance(
            node, ast.If | ast.IfExp | ast.For | ast.While | ast.ExceptHandler | ast.match_case
        ):
            count += 1
    return count


def measured(path):
    """A file's counts of lines, and its functions with too many branches."""
    text = path.read_text("utf-8")
    lines, tree = text.splitlines(), ast.parse(text)
    documented = {
        number
        for node in ast.walk(tree)
        if is_docstring(node)
        for number in range(node.lineno, node.end_lineno + 1)
    }
    code = sum(
        bool(line.strip()) and not line.lstrip().startswith("#") and number not in documented
        for number, line in enumerate(lines, 1)
    )
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    tangled = [(node.name, branches(node)) for node in functions if branches(node) > MOST_BRANCHES]
    counts = Counter(files=1, lines=len(lines), code=code, docstrings=len(documented))
    counts["tangled"] = len(tangled)
    return counts, tangled


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("package", type=Path, nargs="?", default=ROOT / "subtsbr_cli")
    package = parser.parse_args().package
    folders = {}
    for path in sorted(package.rglob("*.py")):
        counts, tangled = measured(path)
        parts = path.relative_to(package).parts
        folders.setdefault(parts[0] if len(parts) > 1 else ".", Counter()).update(counts)
        for name, count in tangled:
            print(f"{path.relative_to(package)}: {name} has {count} branches")
    folders["All"] = sum(folders.values(), Counter())
    keys = ["files", "lines", "code", "docstrings", "tangled"]
    print_table(
        ["Folder", "Files", "Lines", "Code", "Docstrings", f"Over {MOST_BRANCHES} branches"],
        ([name, *(counts[key] for key in keys)] for name, counts in folders.items()),
    )


if __name__ == "__main__":
    main()
