"""The automatic solver must serve every built-in case, also where PETSc has no MUMPS or hypre."""

import re

import numpy as np
import pytest
from conftest import ROOT


@pytest.mark.parametrize("path", sorted(ROOT.glob("cases/*.toml")), ids=lambda path: path.stem)
def test_ten_steps_on_three_ranks_equal_those_on_one(keelflow, path):
    if re.search(r"^steady = true", path.read_text(), re.MULTILINE):
        sets = {"time.max_steps": 10}
    else:
        given = re.search(r"^dt = ([\d.]+)$", path.read_text(), re.MULTILINE)
        dt = float(given[1]) if given else keelflow.run(path.stem, args=["--walltime", 0], ranks=3).summary["time"]
        sets = {"time.dt": dt, "time.end": 10 * dt}
    runs = [keelflow.run(path.stem, sets, ranks=ranks, code=None, timeout=600) for ranks in (3, 1)]
    for run in runs:
        # A steady solve may converge sooner, or need more iterations.
        assert run.code == 0 or "time.max_steps" in run.error
        assert run.summary["steps"] == 10 or "time.max_steps" in sets and run.code == 0
    np.testing.assert_allclose(*(run.summary["energy"]["final"] for run in runs), rtol=1e-4)
