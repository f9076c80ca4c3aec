import platform

import numpy as np
import psutil
import pytest

from prnu_core.runtime.compute import return_freed_memory

BLOCK = 2**27


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told to keep memory")
def test_only_a_bloated_process_returns_what_it_freed():
    def resident():
        return psutil.Process().memory_info().rss

    np.ones(BLOCK, np.uint8)
    kept = resident()
    return_freed_memory(above_bytes=2 * kept)
    assert resident() > kept - BLOCK / 2
    return_freed_memory(above_bytes=kept // 2)
    assert resident() < kept - BLOCK / 2
