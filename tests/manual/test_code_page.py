"""The page on the code names files that exist, and neither it nor the wheel leaves out a package."""

import re
import tomllib

from support import ROOT

PAGE = (ROOT / "docs" / "code.md").read_text("utf-8")
PATHS = [
    code for code in re.findall(r"`([^`\s]+)`", PAGE) if re.search(r"/|\.(pyi?|js|md|toml)$", code)
]
LINKS = [ROOT / "flowgraph" / name for name in ("nodes", "scheduler")]  # copies, in an sdist


def test_every_path_exists():
    assert [path for path in PATHS if not (ROOT / path).exists()] == []


def packages():
    return [
        f"{marker.parent.relative_to(ROOT).as_posix()}/"
        for top in ("flowgraph", "nodes", "scheduler")
        for marker in (ROOT / top).rglob("__init__.py")
        if not any(marker.is_relative_to(link) for link in LINKS)
    ]


def test_every_package_is_named():
    assert "scheduler/native/" in packages()
    assert [each for each in packages() if not any(path.startswith(each) for path in PATHS)] == []


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    names = ("flowgraph/" + each.removeprefix("flowgraph/") for each in packages())
    assert {name.rstrip("/").replace("/", ".") for name in names} == set(
        settings["tool"]["setuptools"]["packages"]
    )
