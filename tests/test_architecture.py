import ast

import pytest

import orchestrator
from tests.support import ROOT


def imported_by(package):
    for path in (ROOT / package).rglob("*.py"):
        for statement in ast.walk(ast.parse(path.read_text())):
            if isinstance(statement, ast.Import):
                yield from (alias.name.split(".")[0] for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom):
                yield statement.module.split(".")[0]


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("broker", {"node", "orchestrator"}), ("node", {"orchestrator", "numpy", "scipy", "rich"})],
)
def test_packages_import_only_downwards(package, forbidden):
    assert forbidden.intersection(imported_by(package)) == set()


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in orchestrator.__all__:
        assert getattr(orchestrator, name).__doc__
        assert f"`{name}" in manual
