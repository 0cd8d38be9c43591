"""`keelflow verify`"""

import pytest

# These take long and check only trends, which the schemes' own tests check on coarser meshes.
LONG_CHECKS = {"afc-table-7", "hybrid-chaotic-advection", "vorticity-vortex"}


def figures(result):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in result.stdout.splitlines() if "|" in line][2:]


def test_a_check_shows_the_published_figures_once_on_any_rank_count(keelflow):
    serial, parallel = (figures(keelflow("verify", "afc-table-1", "--threads", 1, ranks=ranks)) for ranks in (1, 3))
    assert serial == parallel and len(serial) == 12
    what, computed, reference, kind, *_, verdict = serial[0]
    assert (what, reference, kind, verdict) == ("consistent, n = 16: velocity error", "0.0801", "published", "ok")
    assert float(computed) == pytest.approx(0.0801, rel=0.01)


@pytest.mark.parametrize(
    ("check", "spoiler"), [("afc-table-3", "scheme.omega=0.6"), ("benchmark-cylinder", "flow.viscosity=1.1e-3")]
)
def test_a_wrong_result_is_a_miss(keelflow, check, spoiler):
    result = keelflow("verify", check, "--set", spoiler, "--threads", 1, ranks=2, code=1)
    assert check in result.error and "MISS" in [row[-1] for row in figures(result)]


def test_a_failed_run_is_a_miss_and_later_checks_go_on(keelflow):
    result = keelflow("verify", "benchmark-cavity", "benchmark-cylinder", "--set", "time.max_steps=1", code=1)
    assert result.stdout.count("A run failed") == 2 and "0 of 2 checks passed" in result.stdout


def test_checks_are_chosen_by_name_or_family(keelflow):
    names = [line.split()[0] for line in keelflow("verify", "vorticity", "--list").stdout.splitlines()]
    assert names == ["vorticity-drift", "vorticity-growth", "vorticity-vortex"]
    assert "did you mean `hybrid-stokes`" in keelflow("verify", "hybrid-stoke", ranks=2, code=2).error


@pytest.mark.parametrize(
    ("family", "ranks"),
    [
        ("afc", 1),
        ("hybrid", 1),
        ("vorticity", 1),
        ("benchmark", 1),
        ("scalar", 2),
        ("textbook-afc", 2),
        ("textbook-hybrid", 1),
    ],
)
def test_the_checks_pass(keelflow, family, ranks):
    names = {line.split()[0] for line in keelflow("verify", family, "--list").stdout.splitlines()} - LONG_CHECKS
    result = keelflow("verify", *sorted(names), "--threads", 1, ranks=ranks, timeout=300)
    assert f"{len(names)} of {len(names)} checks passed" in result.stdout
