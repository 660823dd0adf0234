import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from uqflow.store.arrays import TEXT, Array, dtype_name
from uqflow.store.groups import Damaged
from uqflow.store.location import Location

NUMBERS = np.arange(35).reshape(7, 5)
VALUES = {
    "float64": NUMBERS / 7,
    "float32": NUMBERS.astype("f4").T.copy().T,
    "big-endian": NUMBERS.astype(">f8"),
    "int8": NUMBERS.astype("i1"),
    "bool": NUMBERS % 3 == 0,
    "complex": NUMBERS * (1 + 2j),
    "dates": NUMBERS.astype("datetime64[ns]"),
    "text": np.array([f"é{'x' * n}" for n in range(35)], object).reshape(7, 5),
}


def declared(folder, values, shape=(7, 5)):
    dtype = dtype_name(values.dtype)
    facts = ("a", ("i", "j"), shape, (3, 2), dtype)
    array = Array(Location(str(folder)), *facts, compressed=dtype == TEXT)
    array.declare()
    return array


@pytest.mark.parametrize("kind", VALUES)
def test_chunks_are_byte_for_byte_those_that_zarr_writes(tmp_path, kind):
    ours, theirs = (declared(tmp_path / side, VALUES[kind]) for side in ("ours", "theirs"))
    ours.write_all(VALUES[kind])
    opened = zarr.open_array(tmp_path / "theirs/a").with_config({"write_empty_chunks": True})
    opened[:] = VALUES[kind]
    for index in ours.indices():
        assert ours.location.read(ours.file(index)) == theirs.location.read(ours.file(index))
    assert_array_equal(theirs.read_all(), VALUES[kind])
    assert theirs.read((0, 0)).flags.writeable


@pytest.mark.parametrize("value", [np.array(2.5), np.array("one", object)])
def test_an_array_of_no_dimension_is_one_chunk(tmp_path, value):
    array = Array(Location(str(tmp_path)), "a", (), (), (), dtype_name(value.dtype))
    array.declare()
    array.write_all(value)
    assert zarr.open_array(tmp_path / "a")[()] == array.read_all() == value


@pytest.mark.parametrize("kind", ["float64", "text"])
def test_every_flipped_bit_and_every_cut_is_found(tmp_path, kind):
    array = declared(tmp_path, VALUES[kind])
    array.write_all(VALUES[kind])
    path = tmp_path / array.file((0, 0))
    whole = path.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in range(len(whole))]
    for data in [*flipped, *(whole[:at] for at in range(len(whole))), bytes(4), bytes(len(whole))]:
        path.write_bytes(data)
        with pytest.raises(Damaged, match="is damaged"):
            array.read((0, 0))
