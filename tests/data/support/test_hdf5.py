import subprocess
import sys

import h5py
import numpy as np
import pytest

from data import trajectories
from data.sources import as_dataset
from data.support.errors import InputError
from data.support.hdf5 import create_stored, open_stored
from tests import toys


def test_a_file_that_another_program_is_writing_is_not_called_damaged(tmp_path):
    trajectories.write(tmp_path / "a.h5", toys.waves())
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    command = [sys.executable, "-c", script, tmp_path / "a.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="another program is still writing"):
            as_dataset(tmp_path / "a.h5")
        writer.communicate(b"\n")


@pytest.mark.parametrize("native", [True, False])
def test_a_compression_filter_that_is_not_installed_is_named(tmp_path, native):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["format"] = trajectories.FORMAT * native
        options = {"chunks": (60, 24), "compression": 40_000, "allow_unknown_filter": True}
        states = file.create_dataset("trajectories/a/states", (60, 24), np.float32, **options)
        states.id.write_direct_chunk((0, 0), b"compressed")
    with pytest.raises(InputError, match=r"filter 40000.*hdf5plugin"):
        as_dataset(tmp_path / "a.h5").trajectories[0].states[:]


def test_any_flipped_bit_is_found_before_hdf5_reads_the_file(tmp_path):
    with create_stored(tmp_path / "a.h5", "roe-test", 1) as file:
        file["values"], file["names"] = np.arange(3.0), np.array(["a", "b"], h5py.string_dtype())
    content, harmless = (tmp_path / "a.h5").read_bytes(), 0
    for place in [*range(0, len(content) - 20, 23), *range(len(content) - 20, len(content))]:
        (tmp_path / "a.h5").write_bytes(
            content[:place] + bytes([content[place] ^ 1 << place % 8]) + content[place + 1 :]
        )
        try:
            with open_stored(tmp_path / "a.h5", "roe-test", 1) as file:
                assert file["values"][()].tolist() == [0, 1, 2]
            harmless += 1
        except InputError as error:
            assert "is damaged" in str(error)
    assert harmless == len("rl-roe crc32")


def test_a_stored_file_may_be_edited_with_h5py(tmp_path):
    trajectories.write(tmp_path / "a.h5", toys.waves())
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        for run in file["trajectories"].values():
            run["states"][0] = 7
    assert (as_dataset(tmp_path / "a.h5").trajectories[0].states[0] == 7).all()
