"""Follows docs/tutorial.md word for word."""

import os
import re

import numpy as np
from conftest import BINARY, ROOT, Result


def test_the_tutorial_sheds_vortices_and_draws_them(keelflow):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    for language, text in blocks:
        if language == "sh":
            path = {"PATH": f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}"}
            keelflow("-ec", text, program=["bash"], env=path, timeout=300)
        else:
            (keelflow.folder / f"block.{language}").write_text(text)
    history = Result(0, "", "", keelflow.folder / "block").history
    lift = history["force.block.y"][history["time"] > 15]
    assert history["time"][-1] == 35
    assert np.count_nonzero(np.diff(np.sign(lift))) >= 4 and lift.max() > 0.1
    assert "data:image/png" in (keelflow.folder / "block/report.html").read_text()
