"""KEELFLOW_SIMD chooses the vector instructions."""

import numpy as np
import pytest


@pytest.mark.parametrize("scheme", ["afc", "hybrid", "vorticity"])
def test_every_instruction_set_gives_the_same_flow(keelflow, scheme):
    sets = {"scheme.name": scheme, "mesh.n": 20, "time.dt": 0.01, "time.end": 0.03, "solver.rtol": 1e-12}
    baseline = keelflow.run("taylor-green", sets, env={"KEELFLOW_SIMD": "baseline"})
    for name in ("avx2", "avx512"):
        run = keelflow.run("taylor-green", sets, env={"KEELFLOW_SIMD": name}, code=None)
        if run.code == 2 and "this processor lacks" in run.error:
            continue
        assert run.code == 0, run.stderr
        np.testing.assert_allclose(run.fields["velocity"], baseline.fields["velocity"], rtol=0, atol=1e-10)


def test_an_unknown_instruction_set_is_one_input_error(keelflow):
    run = keelflow.run("taylor-green", {"mesh.n": 8}, env={"KEELFLOW_SIMD": "sse9"}, ranks=2, code=2)
    assert all(word in run.error for word in ("KEELFLOW_SIMD", "sse9", "baseline"))
