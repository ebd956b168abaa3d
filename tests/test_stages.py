"""Data flows one way through the package's folders."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "subtsbr_cli"
STAGES = [
    *(
        "terms",
        "model",
        "config",
        "table",
        "grids",
        "cleaning",
        "problem",
        "inference",
        "selection",
    ),
    *("forms", "trajectory"),
    *("result", "simulation", "output", "answers", "diagnosis", "execution", "starter"),
    *("pipeline", "commands"),
]


def imports(path):
    """The full name of all that a file imports, within functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def importers(paths, stages, libraries=()):
    return [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}"
        for path in paths
        for name in imports(path)
        if name[0] in libraries or (name[0] == PACKAGE.name and set(name[1:2]) & set(stages))
    ]


def test_every_folder_is_a_stage():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(STAGES)


@pytest.mark.parametrize("stage", STAGES)
def test_stage_imports_only_earlier_stages(stage):
    later = STAGES[STAGES.index(stage) + 1 :]
    assert importers((PACKAGE / stage).rglob("*.py"), later) == []


def test_shared_modules_import_no_stage():
    assert importers(PACKAGE.glob("[!_]*.py"), STAGES) == []


def test_inference_sees_only_arrays():
    others = set(STAGES) - {"inference"}
    libraries = ("yaml", "pandas", "click", "rich", "pydantic")
    assert importers((PACKAGE / "inference").rglob("*.py"), others, libraries) == []


def test_only_the_outer_stages_see_the_whole_config():
    inner = STAGES[STAGES.index("table") : STAGES.index("execution")]
    paths = [path for stage in inner for path in (PACKAGE / stage).rglob("*.py")]
    assert [path.name for path in paths for name in imports(path) if name[-1] == "Config"] == []


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    names = {module.removesuffix(".__init__"): path for module, path in paths.items()}

    def module_of(name):
        whole, parent = ".".join(name), ".".join(name[:-1])
        return whole if whole in names else parent

    graph = {module: set(map(module_of, imports(path))) for module, path in names.items()}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("subtsbr_cli.model.system") < order.index("subtsbr_cli.pipeline.discovery")


def test_import_module_hides_no_import_of_a_later_stage():
    """Only the public names and the readers of file formats are loaded on first use."""
    users = [
        path for path in PACKAGE.rglob("*.py") if ["importlib", "import_module"] in imports(path)
    ]
    assert {path.parent.name for path in users} == {"subtsbr_cli", "readers"}
