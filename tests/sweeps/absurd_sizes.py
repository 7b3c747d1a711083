"""Starts absurd sweeps with little memory and processor time, and prints what was not refused."""

import contextlib
import io
import json
import resource

import numpy as np

import sionna_hybrid as sh
from sionna_hybrid.command import main

BILLION = 10**9
BEAM = sh.DigitalPrecoder(1)
SWEEPS = [
    ("`snr_db`", {"snr_db": range(BILLION)}),
    ("`snr_db`", {"snr_db": range(10**30)}),
    ("`snr_db`", {"snr_db": [range(BILLION)]}),
    ("`snr_db`", {"snr_db": np.broadcast_to(0.0, BILLION)}),
    ("`num_channels`", {"num_channels": 10**12}),
    ("`num_channels`", {"num_channels": 10**400, "target_errors": 1, "num_bits_per_symbol": 2}),
    ("`batch_size`", {"num_channels": BILLION, "batch_size": BILLION}),
    (
        "`batch_size`",
        {"channel": lambda n: np.ones((n, 64, 64)), "num_channels": 10**7, "batch_size": 10**7},
    ),
    ("`return_samples`", {"num_channels": BILLION, "return_samples": True}),
    ("`schemes`", {"schemes": dict.fromkeys(map(str, range(10**5)), BEAM)}),
    ("`workers`", {"workers": BILLION}),
]
_OPTIONS = "tx-antennas rx-antennas paths streams rf-chains users block-length workers"
_BAND = "compare --carrier-frequency 1e11 --bandwidth 1e9"
_MANY = ",".join(map(str, range(4, 4000)))
COMMANDS = [
    *(f"compare --{option} {BILLION}" for option in _OPTIONS.split()),
    f"compare --channels {10**12}",
    f"compare --channels {BILLION} --batch-size {BILLION}",
    f"compare --coderate 1/2 --feedback-iterations {BILLION}",
    f"{_BAND} --subcarriers {BILLION}",
    f"{_BAND} --num-delays {BILLION}",
    f"{_BAND} --num-delays {_MANY} --rf-chains {_MANY}",
    f"design h.npy --rf-chains {BILLION}",
    f"design h.npy --num-delays {BILLION}",
    f"reproduce --channels {BILLION}",
]

if __name__ == "__main__":
    # These end a call that starts on the work, and spare the machine.
    for kind, limit in ((resource.RLIMIT_DATA, 4 * 2**30), (resource.RLIMIT_CPU, 90)):
        resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))
    wrong = []
    usual = {"channel": sh.MmWaveChannel(2, 4, 1), "schemes": {"beam": BEAM}, "snr_db": 0}
    for words, changes in SWEEPS:
        try:
            sh.sweep(**usual | changes)
            wrong.append(f"{words} was not refused")
        except ValueError as error:
            wrong += [str(error)] * (words not in str(error))
    for line in COMMANDS:
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = main(line.split())
        if not status or "limit" not in said.getvalue():
            wrong.append(f"{line:.80}: {said.getvalue():.300}")
    print(json.dumps(wrong))
