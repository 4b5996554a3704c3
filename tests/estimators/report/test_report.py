import io
import os
import re
import shutil
import subprocess
from itertools import combinations

import numpy as np
import pytest
from PIL import Image

from data import trajectories
from data.layout import Layout
from data.trajectories import Dataset, Trajectory
from estimators.model import Basis
from estimators.report import fields
from estimators.report.answer import answers
from estimators.report.canvas import Canvas, canvas_for
from estimators.report.style import picture, styled
from tests import toys

NAME = "<img src=x onerror=alert(1)>$\\frac"
PROBE = """<script>addEventListener("load", () => {
  const slider = document.querySelector("input[type=range]");
  const images = [...slider.closest("section").querySelectorAll("img")];
  const shown = () => images.filter(image => image.offsetHeight).map(image => images.indexOf(image));
  const before = shown();
  slider.value = 2;
  slider.dispatchEvent(new Event("input"));
  document.title = JSON.stringify([before, shown(), [...document.images].every(image => image.naturalWidth > 100)]);
})</script>"""


def canvas(layout):
    return canvas_for(Basis(layout, np.zeros((layout.size, 1)), np.zeros(layout.size), np.ones(1), True), np.array([0]))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Two variables on a masked map."""
    folder = tmp_path_factory.mktemp("map")
    states = np.stack([toys.wave(0.2, 90), 50 * toys.wave(0.2, 90, 1)], 1).reshape(90, 2, 4, 6)
    states[..., 1, 2] = np.nan
    coordinates = {"lat": np.array([53.0, 52, 51, 50]), "lon": np.arange(6.0)}
    layout = Layout((2, 4, 6), ("variable", "lat", "lon"), coordinates, variables=(NAME, "b"), units=("K", NAME))
    trajectories.write(folder / "a.h5", Dataset((Trajectory(NAME, states),), layout))
    return toys.train(
        *toys.TINY, "--report=true", "--data.train", folder / "a.h5", "--data.sensors=2", "--out", folder / "run"
    )[0]


def test_the_page_is_self_contained_and_names_stay_text(page):
    html = (page / "report.html").read_text()
    assert NAME not in html
    assert "&lt;img src=x onerror=alert(1)&gt;" in html
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', html))
    assert html.index("<h2>How good") < html.index("<h2>What to try next") < html.index("<table>")
    for title in (
        "Scores on the test data",
        "By variable",
        "Error over time",
        "Fields",
        "Error by parameter",
        "Learning curve",
    ):
        assert f"<h2>{title}" in html


def test_in_a_browser_every_picture_loads_and_the_slider_moves(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no Chromium on PATH")
    (tmp_path / "page.html").write_text((page / "report.html").read_text() + PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "page.html").as_uri(),
    ]
    result = subprocess.run(
        command + ["--no-sandbox"] * (os.geteuid() == 0), capture_output=True, text=True, timeout=120
    )
    assert "<title>[[11],[2],true]</title>" in result.stdout


@pytest.mark.parametrize("axes", [("latitude", "longitude"), ("longitude", "latitude")])
def test_a_map_has_longitude_across_whatever_the_order_of_its_axes(axes):
    coordinates = {"latitude": np.array([58.0, 57, 56]), "longitude": np.arange(4.0)}
    layout = Layout(tuple(len(coordinates[axis]) for axis in axes), axes, coordinates)
    drawn = canvas(layout)
    assert drawn.names == ("longitude", "latitude")
    np.testing.assert_array_equal(layout.positions()["latitude"][drawn.points[:, 0]], drawn.y)
    np.testing.assert_array_equal(layout.positions()["longitude"][drawn.points[0]], drawn.x)


def test_a_hole_in_a_scattered_mesh_is_left_open():
    radius, angle = np.meshgrid(np.linspace(1, 2, 12), np.linspace(0, 2 * np.pi, 80, endpoint=False))
    drawn = canvas(
        Layout((960,), points={"x": (radius * np.cos(angle)).ravel(), "y": (radius * np.sin(angle)).ravel()})
    )
    corners = drawn.triangles.get_masked_triangles()
    assert np.hypot(drawn.x[corners].mean(1), drawn.y[corners].mean(1)).min() > 0.95
    assert len(corners) >= 2 * 11 * 80


def test_a_volume_is_cut_through_its_middle():
    drawn = canvas(Layout((3, 5, 7), ("z", "y", "x")))
    np.testing.assert_array_equal(drawn.points, np.arange(105).reshape(3, 5, 7)[1])


def painted(x, y, values):
    """The frames of a field with these values (sources, times, y, x)."""
    drawn = Canvas(np.arange(len(x) * len(y)).reshape(len(y), len(x)), ("x", "y"), x, y)
    titles, steps = ["true", "a", "b", "a − true"], np.arange(values.shape[1])
    with styled():
        return fields._paint(drawn, [fields.Quantity("p (Pa)", values)], titles, steps, [x[:1], y[:1]])


@pytest.mark.parametrize(("height", "mean", "size"), [(1, 0, 0.0023), (0.2, 101325, 0.0007), (1.9, 0, 4e4)])
def test_no_label_of_a_field_overlaps_another_or_leaves_the_figure(monkeypatch, height, mean, size):
    figures = []
    monkeypatch.setattr(fields, "picture", lambda figure, photo: figures.append(figure) or picture(figure))
    values = mean + size * np.random.default_rng(0).normal(size=(3, 1, 5, 6))
    painted(5e5 + np.linspace(0, 1000, 6), np.linspace(0, 1000 * height, 5), values)
    (figure,) = figures
    labels = [
        text
        for axes in figure.axes
        for text in (*axes.get_xticklabels(), *axes.get_yticklabels(), axes.xaxis.label, axes.yaxis.label, axes.title)
        if text.get_text()
    ]
    boxes = [text.get_window_extent() for text in labels]
    assert len(figure.axes[-1].get_xticklabels() + figure.axes[-1].get_yticklabels()) == 3
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def test_a_later_frame_looks_as_if_it_had_been_drawn_first():
    values = np.random.default_rng(0).normal(size=(3, 2, 5, 6))
    values[:, 1, 2, 3] = np.nan
    x, y = np.arange(6.0) ** 1.5, np.arange(5.0)[::-1] * 2
    forwards, backwards = (
        [np.asarray(Image.open(io.BytesIO(frame)), float) for frame in painted(x, y, order)]
        for order in (values, values[:, ::-1])
    )
    assert np.abs(forwards[1] - backwards[0]).mean() < 0.3 < 5 < np.abs(forwards[1] - forwards[0]).mean()


def opening(error, rival=0.2, floor=0.01, offset=1.0, units="", **more):
    """The text of the answers for these errors against the fluctuations, of a field `offset` times their size."""

    def score(value):
        return {"error": value and value / offset, "rmse": value and 10 * value, "fluctuation_error": value, "width": 7}

    scores = {"rl-roe": error, "policy": 0.001, "kf-roe": None, "kalman": 0.9, "regression": rival}
    metrics = {
        "estimators": {name: score(value) for name, value in scores.items()},
        "floor": score(floor),
        "problem": {"rank": 7, "units": units, "sensors": ["a", "b"]},
    }
    return " ".join(f"{answer.headline} {' '.join(answer.sentences)}" for answer in answers(metrics | more))


FALLING = {"method": "policy", "curve": {"validation_error": [0.4, 0.3, 0.2, 0.1]}}
LAGGING = {"none": {"faults": {}, "error": 0.05}, "lag": {"faults": {"lag": 0.3}, "error": 0.4}}
OUT = LAGGING | {"outage": {"faults": {"outage": 40}, "error": 0.6, "coverage": 0.4, "alarm_share": 0.0}}
HELD = {"level": 0.9, "coverage": 0.9}


@pytest.mark.parametrize(
    ("case", "said", "unsaid"),
    [
        (
            {"error": 0.05},
            ["5% error", "4.0× better than the best", "is regression", "Add sensors"],
            ["--data.rank", "robust"],
        ),
        ({"error": 0.05, "floor": 0.045}, ["`--data.rank` above 7"], ["Add sensors"]),
        ({"error": 0.3}, ["1.5× worse than the best", "is regression", "--estimator regression"], ["better"]),
        ({"error": 0.2, "training": {"kept": "regression"}}, ["Level with", "a copy of regression"], ["better"]),
        ({"error": 0.05, "units": "K"}, ["RMSE 0.5 K", "an RMSE of 2 K"], ["5% error"]),
        ({"error": 0.05, "offset": 100}, ["Off by 5%", "5% of the field's fluctuations"], ["0.05%"]),
        ({"error": 0.05, "training": FALLING}, ["--config best", "max_epochs"], ["Add sensors"]),
        ({"error": 0.05, "stress": LAGGING}, ["“lag”, raises the error to 40%"], ["robust"]),
        ({"error": 0.05, "stress": OUT, "tracking": HELD}, ["most, “outage”", "Under “outage”, the"], ["most, “lag”"]),
        ({"error": 0.05, "training": {}}, ["of the simulation", "`roe calibrate`"], []),
        ({"error": 0.05, "tracking": {"level": 0.9, "coverage": 0.6}}, ["hold 60%", "too narrow"], []),
        ({"error": 1e-7, "floor": 0.0}, ["roe export"], ["Add sensors"]),
        ({"error": None}, ["Do not deploy"], ["better"]),
    ],
)
def test_the_opening_follows_from_the_scores(case, said, unsaid):
    text = opening(**case)
    assert [words for words in said + unsaid if words in text] == said
