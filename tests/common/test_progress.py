import io
from concurrent.futures import ThreadPoolExecutor

import pytest
from tqdm import tqdm

from sdcam.common.progress_bar import Bar


def test_ctrl_c_while_drawing_frees_the_lock_that_other_threads_wait_for():
    class Interrupted(io.StringIO):
        def write(self, text):
            if "50%" in text:
                raise KeyboardInterrupt
            return super().write(text)

    def is_free():
        lock = tqdm.get_lock().locks[-1]
        return lock.acquire(blocking=False) and not lock.release()

    bar = Bar(total=2, file=Interrupted(), mininterval=0, leave=False)
    with pytest.raises(KeyboardInterrupt), bar:
        bar.update()
    with ThreadPoolExecutor(1) as other:
        assert other.submit(is_free).result()
