"""HDF5 files that are not what they should be."""

import shutil
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import emilab as em
from emilab.storage.hdf5 import read_record, write_record

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format-1"
READERS = {
    "sounding": em.Sounding.load,
    "fit": em.Fit.load,
    "library": em.Library.load,
    "dataset": em.open_dataset,
}
each_kind = pytest.mark.parametrize("kind", READERS)


@each_kind
def test_each_unreadable_file_gets_its_own_message(kind, tmp_path):
    path, whole = tmp_path / "a.h5", (FORMAT_1 / f"{kind}.h5").read_bytes()

    def refused(message, content=whole, **attributes):
        path.write_bytes(content)
        if attributes:
            with h5py.File(path, "a") as file:
                file.attrs.update(attributes)
        with pytest.raises(em.InputError, match=rf"a\.h5.*{message}"):
            READERS[kind](path)

    for kept in (9, 100, len(whole) // 2, len(whole) - 1):
        refused("cut short", whole[:kept])
    refused("newer format.*upgrade", format_version=99)
    refused("damaged", format_version="one")
    refused("did not write", format="other")
    refused("holds a cake", what="cake")
    size = whole.index(b"GCOL") + 24
    refused("damaged", whole[:size] + b"\0" + whole[size + 1 :])


def virtual(file):
    layout = h5py.VirtualLayout((3,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "x", (3,))
    file.create_virtual_dataset("x", layout)


def compressed(file):
    dataset = file.create_dataset("x", (2**26,), "u1", chunks=(2**20,), compression="gzip")
    for first in range(0, 2**26, 2**20):
        dataset.id.write_direct_chunk((first,), zlib.compress(bytes(2**20)) if not first else chunk(dataset))


def chunk(dataset):
    return dataset.id.read_direct_chunk((0,))[1]


@pytest.mark.parametrize("kind", ["sounding", "dataset"])
@pytest.mark.parametrize(
    ("message", "add"),
    [
        ("does not hold", lambda file: file.create_dataset("x", (10**6, 10**6), "f8", chunks=(10, 10))),
        ("does not hold", lambda file: file.create_dataset("x", (10**12,), "f8")),
        ("beyond the limit", compressed),
        ("nested", lambda file: file.create_group("/".join("x" * 2000))),
        ("already holds", lambda file: file["array"].update(x=file["/"])),
        ("already holds", lambda file: file.update(x=file["array"])),
        ("not followed", lambda file: file.update(x=h5py.SoftLink("/x"))),
        ("not followed", lambda file: file.update(x=h5py.ExternalLink("other.h5", "/"))),
        ("other files", lambda file: file.create_dataset("x", (4,), "u1", external=[("other.bin", 0, 4)])),
        ("other files", virtual),
        ("neither numbers nor text", lambda file: file.update(x=np.zeros(2, "f4,i4"))),
    ],
)
def test_a_file_must_be_a_plain_tree_that_holds_its_content(kind, message, add, tmp_path):
    shutil.copyfile(FORMAT_1 / f"{kind}.h5", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        add(file)
    with pytest.raises(em.InputError, match=rf"a\.h5: .*{message}"):
        READERS[kind](tmp_path / "a.h5")


@pytest.mark.parametrize("value", [0.123456, "a name of its own", np.arange(5.0) + 0.1, np.arange(1e5) + 0.1])
def test_one_changed_bit_in_a_value_is_noticed(value, tmp_path):
    write_record(tmp_path / "a.h5", "fit", {"a": value})
    content = bytearray((tmp_path / "a.h5").read_bytes())
    content[content.index(value.encode() if isinstance(value, str) else np.ravel(value)[:4].tobytes())] ^= 1
    (tmp_path / "a.h5").write_bytes(content)
    with pytest.raises(em.InputError, match="damaged"):
        read_record(tmp_path / "a.h5")


def test_a_data_set_whose_columns_disagree_is_refused(tmp_path):
    shutil.copyfile(FORMAT_1 / "dataset.h5", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["sigma"] = file.pop("sigma")[:3]
    with pytest.raises(em.InputError, match=r"/sigma must have shape \(4, 6, 3, 3\)"):
        em.open_dataset(tmp_path / "a.h5")
