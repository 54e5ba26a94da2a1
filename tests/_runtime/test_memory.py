"""Large results share blocks of huge pages, and must behave as arrays of their own."""

import multiprocessing
import pickle
import sys

import numpy as np
import pytest
from processes import run_python

from flowsparse._runtime import memory
from flowsparse._runtime.memory import empty_together, untouched_zeros


@pytest.mark.parametrize("n", [0, 3, 100_001, 400_001])
def test_arrays_that_share_a_block_do_not_overlap(n):
    layouts = {"a": ((n, 1), np.int8), "b": ((3, n), float), "none": ((n, 0), float), "c": ((n,), float)}
    arrays = empty_together(layouts)
    for k, array in enumerate(arrays.values()):
        array[:] = k
    for k, (name, (shape, dtype)) in enumerate(layouts.items()):
        array = arrays[name]
        assert array.shape == shape and array.dtype == dtype and array.flags.carray and (array == k).all()


def test_a_block_is_used_again_only_when_no_view_of_it_is_left():
    memory._keep_newest(0)
    layouts = {"a": ((700, 1000), float)}
    row = empty_together(layouts)["a"][1].T[::2]
    row[:], address = 7, row.ctypes.data - 8000
    other = empty_together(layouts)["a"]
    other[:] = 0
    assert (row == 7).all()
    del row
    assert empty_together(layouts)["a"].ctypes.data == address


def test_a_block_in_use_is_not_lent_again_at_exit():
    code = (
        "import atexit; atexit.register(lambda: (empty_floats(10**6).fill(0), print(held.min())));"
        "from flowsparse._runtime.memory import empty_floats; held = empty_floats(10**6); held.fill(1)"
    )
    assert float(run_python(code)) == 1


def test_arrays_of_like_sizes_take_turns_in_one_block():
    memory._keep_newest(0)
    addresses = [memory.empty_floats(n).ctypes.data for n in (4_000_000, 3_000_000, 4_000_000)]
    assert len(set(addresses)) == len(memory._spare_blocks) == 1
    small = memory.empty_floats(600_000)
    assert small.base.nbytes < 4 * small.nbytes


def test_few_spare_blocks_are_kept():
    held = [empty_together({"a": ((k, 2**20), float)}) for k in range(1, 20)]
    held.clear()
    assert 2**26 < sum(block.size for block in memory._spare_blocks.values()) <= 2**27
    larger = memory.empty_floats(2**24)
    assert len(larger) == 2**24 and not memory._spare_blocks


@pytest.mark.parametrize("shape", [(0, 3), (2, 3), (3, 100_001)])
def test_untouched_zeros_are_an_ordinary_array(shape):
    first, second = untouched_zeros(shape), untouched_zeros(shape)
    first += 1
    assert second.shape == shape and second.dtype == float and second.flags.carray and not second.any()
    assert np.array_equal(pickle.loads(pickle.dumps(first)), np.ones(shape))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_has_its_own_untouched_zeros():
    zeros = untouched_zeros((100_001,))
    child = multiprocessing.get_context("fork").Process(target=zeros.fill, args=(1,))
    child.start()
    child.join()
    assert child.exitcode == 0 and not zeros.any()
