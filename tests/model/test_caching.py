"""A cached property holds up no other thread."""

import threading
from concurrent.futures import ThreadPoolExecutor

from flowgraph.model.caching import cached_property


def test_two_objects_compute_their_values_at_the_same_time_and_once():
    both = threading.Barrier(2, timeout=10)

    class Meeting:
        @cached_property
        def place(self):
            return both.wait()

    meetings = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda each: each.place, meetings))
    assert sorted(places) == [0, 1]
    assert [each.place for each in meetings] == places
