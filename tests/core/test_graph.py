import operator

import dask.array as da
import numpy as np
import pytest

from uqflow.core.graph import per_tile, positions, reduce_rows


@pytest.mark.parametrize("rows", [(5,), (4, 4, 1), (4, 4, 4), (4, 5), (3, 0, 3), (0, 2)])
def test_positions_count_from_zero_in_the_chunks_given(rows):
    counted = positions(rows)
    assert counted.chunks == (rows,)
    np.testing.assert_array_equal(counted, np.arange(sum(rows)))


@pytest.mark.parametrize("size", [1, 8, 9, 73])
def test_chunks_are_merged_in_order(size):
    merged = reduce_rows(list, operator.add, rows=[da.arange(size, chunks=1)])
    assert merged.boxes.compute().item() == list(range(size))


def test_a_shared_object_is_made_once():
    calls = []

    def solve(total):
        calls.append(total)
        return total

    values = da.ones(12, chunks=3)
    shared = reduce_rows(np.sum, operator.add, rows=[values]).then(solve)
    by_chunk = reduce_rows(np.dot, np.add, given=[shared], rows=[values])
    by_tile = per_tile(np.sum, values).then(operator.mul, shared)
    assert by_chunk.boxes.compute().item().tolist() == [48] * 3
    assert by_tile.boxes.compute().tolist() == [36] * 4
    assert calls == [12, 12]
