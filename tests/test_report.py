"""`keelflow report`"""

import fcntl
import re
import time
from html.parser import HTMLParser

import numpy as np
import pytest
from conftest import ROOT
from matplotlib import colormaps
from matplotlib.image import imread

SMALL = {"mesh.n": 8, "time.end": 0.25, "output.every": 0.1}


class Page(HTMLParser):
    """A report's tags, the addresses that it would load, and its text."""

    def __init__(self, keelflow, folder, *args):
        super().__init__()
        keelflow("report", folder, "--pixels", 64, *args)
        self.tags, self.addresses, self.text = [], [], ""
        self.source = (keelflow.folder / folder / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_runs_page_is_self_contained(keelflow):
    page = Page(keelflow, keelflow.run("taylor-green", SMALL | {"monitor.probes.p": [0.1, 0.2]}).out)
    for part in ("finished", "Kinetic energy", "pressure stabilization", "Energy spectrum", "Probes: pressure"):
        assert part in page.text
    # Four fields at three times, without the pressure of the initial state, which has none.
    assert page.tags.count("img") == 11 and "script" not in page.tags
    assert all(address.startswith(("data:", "#")) for address in page.addresses)


def test_users_text_stays_text(keelflow):
    name = "<script>alert('é')</script>&lt;"
    run = keelflow.run("cavity", {"mesh.n": 4, f'monitor.probes."{name}"': [0.5, 0.5]}, out="<u>")
    page = Page(keelflow, run.out)
    assert name in page.text and "<u>" in page.text and not {"script", "u"} & set(page.tags)


FIELD = """
[mesh]
cell = "quad"
n = 3
[flow]
viscosity = 1
initial = ["1 + x + 2*y", 0]
[boundary.rest]
type = "traction"
[time]
dt = 1
end = 0
"""
SOLID = {"flow.initial": ["1 + x + 2*z", 0, 0]}


@pytest.mark.parametrize(
    ("sets", "power"),
    [
        ({}, 1),
        ({"mesh.cell": "triangle", "scheme.name": "hybrid", "scheme.order": 3, "flow.initial": ["(1+x+2*y)^3", 0]}, 3),
        (SOLID | {"mesh.cell": "hex", "mesh.n": 2}, 1),
        (SOLID | {"mesh.cell": "tet", "scheme.name": "hybrid", "flow.initial": ["(1 + x + 2*z)^2", 0, 0]}, 2),
    ],
)
def test_a_picture_shows_the_field(keelflow, sets, power):
    Page(keelflow, keelflow.run(FIELD, sets).out, "--images", "pictures", "--slice", "y")
    picture = imread(keelflow.folder / "pictures/velocity-0000.png")
    x, y = np.meshgrid((np.arange(64) + 0.5) / 64, 1 - (np.arange(64) + 0.5) / 64)
    speed = (1 + x + 2 * y) ** power
    assert picture == pytest.approx(colormaps["viridis"](speed / speed.max()), abs=0.025)


def test_a_picture_of_mixed_cells(keelflow):
    case = FIELD.replace('cell = "quad"\nn = 3', f'file = "{ROOT}/tests/meshes/channel-22.msh"')
    Page(keelflow, keelflow.run(case).out, "--images", "pictures")
    picture = imread(keelflow.folder / "pictures/velocity-0000.png")
    x, y = ((np.arange(count) + 0.5) / count for count in picture.shape[1::-1])
    speed = 1 + 2 * x + 2 * y[::-1, None]
    assert picture == pytest.approx(colormaps["viridis"](speed / speed.max()), abs=0.025)


def test_a_hole_stays_blank(keelflow):
    Page(keelflow, keelflow.run("cylinder").out, "--images", "pictures")
    opaque = imread(next((keelflow.folder / "pictures").glob("pressure-*.png")))[..., 3]
    assert 1 - opaque.mean() == pytest.approx(np.pi * 0.05**2 / (2.2 * 0.41), rel=0.2)


def test_a_run_that_is_still_going(keelflow):
    job = keelflow.start("gresho", {"mesh.n": 8, "time.end": 1e6, "output.every": 1})
    deadline = time.monotonic() + 60
    while not (job.out / "spectrum.csv").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert "still going" in Page(keelflow, job.out).text
    (job.out / "STOP").touch()
    assert job.wait().summary["status"] == "stopped"


def test_a_long_torn_history_and_a_locked_fields_file(keelflow):
    out = keelflow.run("gresho", SMALL).out
    (out / "summary.json").unlink()
    rows = "".join(f"{k},{k},{1 + 8 * (k == 31_337)}\n" for k in range(100_000))
    (out / "history.csv").write_text(f"step,time,energy\n{rows}100000,100000,7")
    with open(out / "fields.vtkhdf", "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        page = Page(keelflow, out)
    assert "Steps99999" in page.text and "img" in page.tags and len(page.source) < 200_000
    curve = max(re.findall(r'points="([^"]*)"', page.source), key=len)
    assert len({point.split(",")[1] for point in curve.split()}) == 2

    (out / "fields.vtkhdf").write_bytes(b"not HDF5")
    assert "The fields could not be read" in Page(keelflow, out).text


def test_a_run_that_blew_up(keelflow):
    run = keelflow.run("gresho", {"mesh.n": 8, "scheme.name": "galerkin", "time.dt": 1, "time.end": 200}, code=1)
    page = Page(keelflow, run.out)
    assert run.summary["failure"]["message"] in page.text and "Kinetic energy" in page.text and "img" in page.tags


def test_a_studys_page(keelflow):
    keelflow("study", "taylor-green", "--vary", "mesh.n=8,16,32", "--set", "time.end=0.25", "--out", "study")
    page = Page(keelflow, "study")
    for part in ("3 of 3 runs finished", "Error of the velocity", "order 2", "Error of the mean", "n=32"):
        assert part in page.text
    assert page.tags.count("img") == 8


def panels(page):
    """The source of each chart, by its title."""
    return dict(re.findall(r"<figcaption><b>([^<]*)</b>((?:(?!<figure).)*?</svg>.*?)</figure>", page.source, re.DOTALL))


def test_a_driven_flows_page(keelflow):
    sets = {
        "mesh.n": 6,
        "time.steady": False,
        "time.dt": 0.02,
        "time.end": 1,
        "output.every": 0.5,
        "flow.initial": ["0.1*y", 0],
        "average": '{ start = 0.5, over = ["x"] }',
        "monitor.forces": ["ymax"],
        "monitor.surfaces": ["ymax"],
        "monitor.flow_rates": ["ymin"],
        "monitor.derived.drag": "1 + 1000*(step < 3) + 0.1*sin(20*t)",
        "monitor.lines.mid": "{ from = [0.5, 0], to = [0.5, 1] }",
    }
    page = Page(keelflow, keelflow.run("cavity", sets).out)
    charts = panels(page)
    assert {"Along mid: u", "On ymax: shear.x", "Mean velocity", "Force along x"} <= set(charts)
    assert not {"Along mid: w", "Flow rate, outwards"} & set(charts)
    assert "Energy loss" not in page.text and "Energy gain" not in page.text and "Frequency" in page.text
    curve = max(re.findall(r'points="([^"]*)"', charts["drag"]), key=len)
    assert np.ptp([int(point.split(",")[1]) for point in curve.split()]) > 400 and "From step 3" in charts["drag"]


def test_a_study_tells_which_runs_keep_the_exact_solution(keelflow):
    sets = ["mesh.n=12", "time.end=20", "time.dt=1", "time.theta=1", "time.until_steady=0.05", "output.every=1"]
    sets += ["monitor.radial.core={center=[0,0], radius=0.5, points=11}"]
    options = [word for option in sets for word in ("--set", option)]
    study = keelflow("study", "gresho", "--vary", "scheme.diffusion=none,upwind", *options, "--out", "study")
    assert "left the exact solution by t = 1;" in study.stdout and "steady at t =" in study.stdout
    swirl = panels(Page(keelflow, "study"))["Around core: swirl"]
    assert "diffusion=upwind" in swirl and "exact" in swirl
    assert "exact" in panels(Page(keelflow, "study/scheme.diffusion=none"))["Around core: swirl"]


def test_bad_input_is_refused(keelflow):
    assert "holds no run" in keelflow("report", ".", code=2).error
    out = keelflow.run(FIELD, SOLID | {"mesh.cell": "hex"}).out
    assert "spans z = 0 to 1" in keelflow("report", out, "--slice", "z=2", code=2).error
