"""Functions on the virtual radio. With `clock=wall` its air waits for nobody, as real air does."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
PROGRAM = """
import json, sys, time
import linewave, numpy as np
from detectors import matched_precoder, maximum_likelihood

def slow(function, seconds):
    return lambda *arguments: time.sleep(seconds) or function(*arguments)

x = np.array([1, 1j, -1j, -1]).reshape(4, 1, 1)
link = dict(device="driver=virtual,personality=uhd", freq=2.45e9, rate=1e6, duration=1.5, tx_level=-45, codebook=x, tx=2)
"""


@pytest.fixture(scope="module")
def on_radio():
    """Runs links in a process of their own, since SoapySDR reads its environment once."""
    environment = os.environ | runpy.run_path(ROOT / "tools" / "product.py")["virtual_radio_environment"]()

    def run(*keywords):
        calls = ", ".join(f"linewave.link(**link | dict({own}))" for own in keywords)
        program = f"{PROGRAM}\nprint(json.dumps([{calls}]))"
        return json.loads(
            subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=Path(__file__).parent)
        )

    return run


def test_a_slow_function_costs_counted_frames_and_leaves_the_ber(on_radio):
    usual, detected, precoded = on_radio(
        "precoder=matched_precoder",
        "precoder=matched_precoder, detector=slow(maximum_likelihood(x), 0.06)",
        "precoder=slow(matched_precoder, 0.05), device=link['device'] + ',clock=wall', tx_lead=0.1",
    )
    assert usual["bit_errors"] > 2000
    for slow in (detected, precoded):
        assert "slow-function" in slow["causes"] and 0 < slow["frames_received"] < 0.7 * usual["frames_received"]
        assert slow["ber"] == pytest.approx(usual["ber"], rel=0.2)
    assert detected["frames_received"] + detected["frames_damaged"] == detected["frames_sent"]
    assert detected["ber_with_lost"] == detected["ber"] and detected["overflows"] == 0
