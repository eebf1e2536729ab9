import threading
from concurrent.futures import ThreadPoolExecutor

from calib.base.caching import cached_property
from calib.native.turns import turn, turn_released


def test_a_thread_that_gives_up_its_turn_within_a_cached_property_blocks_no_other():
    lock, both_inside = threading.Lock(), threading.Barrier(2)

    class Prediction:
        @cached_property
        def weighing(self):
            with turn_released():
                return both_inside.wait(timeout=20)

    def weighed(prediction):
        with turn(lock):
            return prediction.weighing, prediction.weighing

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(weighed, [Prediction(), Prediction()])) == [(0, 0), (1, 1)]
