from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from uav_beam_env.compiled.sharing import claim_rows, new_cursors

claim = njit(lambda cursors, thread, count: claim_rows(cursors, thread, count))


@given(st.integers(0, 70), st.integers(1, 9), st.randoms(use_true_random=False))
def test_each_row_is_claimed_once_in_whatever_order_threads_ask(count, threads, random):
    cursors, working, rows = new_cursors(threads), list(range(threads)), []
    while working:
        thread = random.choice(working)
        claimed = range(*claim(cursors, thread, count))
        rows += claimed
        if not claimed:
            assert len(rows) == count, "a thread stopped while rows were left"
            working.remove(thread)
    assert sorted(rows) == list(range(count))
