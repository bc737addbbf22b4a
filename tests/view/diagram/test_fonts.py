"""The fontconfig inside pygraphviz's wheel."""

import os
import subprocess
import sys

import pytest

PROGRAM = "import flowgraph as fg; fg.draw(fg.architectures.norm_filter()).save('g.png')"

pytestmark = pytest.mark.slow


def complaints(folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=folder,
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
    ).stderr


def test_drawing_prints_nothing(tmp_path):
    assert complaints(tmp_path) == ""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux wheels bring fontconfig")
def test_a_fault_in_the_configuration_in_use_is_still_reported(tmp_path):
    config = tmp_path / "fonts.conf"
    config.write_text(f"<fontconfig><cachedir>{tmp_path}</cachedir><misspelt/></fontconfig>")
    assert "misspelt" in complaints(tmp_path, FONTCONFIG_FILE=str(config))
