"""A program that drives a flow through the library."""

import re

import pytest
from conftest import BINARY


@pytest.mark.parametrize(
    ("ranks", "sets", "teams"),
    [
        (1, [], {1: 1}),
        (3, [], {1: 2, 2: 1}),
        (3, ["scheme.name=hybrid", "mesh.cell=triangle", "mesh.n=4"], {1: 2, 2: 1}),
    ],
)
def test_a_controller_holds_the_flow_rate_on_its_own_communicator(keelflow, ranks, sets, teams):
    lines = keelflow(*sets, program=[BINARY.parent / "examples/flow_controller"], ranks=ranks).stdout.splitlines()
    results = [[float(number) for number in re.findall(r"[\d.]+", line)] for line in lines]
    assert {wanted: size for size, wanted, *_ in results} == teams
    for _, wanted, rate, force, peak, drag in results:
        # Poiseuille flow between plates 1 apart and 2 long, at nu = 0.1.
        assert rate == pytest.approx(wanted, rel=1e-5)
        assert [force, peak, drag] == pytest.approx([1.2 * wanted, 1.5 * wanted, 2.4 * wanted], rel=0.003)
    assert list(keelflow.folder.iterdir()) == []
