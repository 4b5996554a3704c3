"""The GIF writer, by the pixels that it draws."""

import numpy as np
import pytest
from PIL import Image

from data.layout import Layout
from data.support.errors import InputError
from data.writers import Block, Record, animation, write_fields


def record(fields):
    return Record(np.arange(len(fields)) / 2, [Block({"states": part}) for part in np.array_split(fields, 3)])


@pytest.mark.parametrize("axes", [("x", "y"), ("y", "x")])
def test_x_runs_to_the_right_and_y_upwards_and_masks_are_grey(axes, tmp_path):
    fields = -np.ones((3, 8, 8))  # (time, x, y), and y is stored from the top down
    fields[:, 4:, :4], fields[:, :4, 4:] = 1, np.nan
    layout = Layout((8, 8), axes, {"x": np.arange(8), "y": -np.arange(8)})
    write_fields(tmp_path / "a.gif", layout, record(fields if axes[0] == "x" else fields.swapaxes(1, 2)))
    with Image.open(tmp_path / "a.gif") as image:
        pixels = [image.convert("RGB").getpixel((x, y)) for x, y in ((280, 80), (60, 80), (60, 300))]
    assert pixels == [(150, 20, 35), (20, 60, 130), (150, 150, 150)]


def test_a_long_record_is_thinned_and_a_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(animation, "MOST_FRAMES", 4)
    write_fields(tmp_path / "a.gif", Layout((2, 3, 5), variables=("u", "v")), record(np.ones((11, 2, 3, 5))))
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 4
    with pytest.raises(InputError, match="grid of two dimensions"):
        write_fields(tmp_path / "b.gif", Layout((5,)), record(np.ones((3, 5))))
    assert not (tmp_path / "b.gif").exists()
