import signal
import threading
import time

import pytest

from latentpath.parallel import parallel_map, stop_if_interrupted


def test_order_is_kept():
    assert parallel_map(lambda n: time.sleep(0.02 / n) or n, [1, 2, 3, 4], 4) == [1, 2, 3, 4]


def test_ctrl_c_stops_the_workers_too():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    stopped = threading.Event()

    def work(item):
        if item == 0:
            time.sleep(0.1)
            return signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            for _ in range(1000):
                stop_if_interrupted()
                time.sleep(0.01)
        return stopped.set()

    with pytest.raises(KeyboardInterrupt):
        parallel_map(work, [0, 1], workers=2)
    assert stopped.wait(10)
