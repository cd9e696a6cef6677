"""Runs every case and a whole pipeline under AddressSanitizer, and then oversteps an array to show that it is on."""

import numpy as np

from tests.cuda_host.cases import CASES
from tests.cuda_host.fixtures import on_host
from tickcast import devices
from tickcast.engine.kernels.cuda.self_check import TOLERANCE, gap_from_cpu

with on_host(sanitise=True):
    device = devices.open_gpu()
    for case in CASES.values():
        case(device)
    assert gap_from_cpu("clusters", device) < TOLERANCE
    print("clean", flush=True)
    device.kernels("cluster_members").describe(device.upload(np.ones((5, 9))), device.zeros((9, 1))[:8])
