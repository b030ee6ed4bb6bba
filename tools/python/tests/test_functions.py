import logging
import subprocess
import sys
import traceback

import linewave
import numpy as np
import pytest
from detectors import log_map, matched_precoder, maximum_likelihood

SM = {"scheme": "sm", "tx": 4, "rx": 2}
BPSK = np.array([3, -3]).reshape(2, 1, 1)
LIVE = {"duration": 0.05, "unpaced": True}
SCHEMES = [
    SM,
    {"scheme": "stlc-sm", "tx": 4},
    {"scheme": "stlc", "tx": 2, "rx": 3},
    {"scheme": "alamouti-im", "mod": "bpsk"},
    {"scheme": "rsm", "tx": 4, "rx": 4},
    {"scheme": "vblast", "tx": 2, "mod": "16qam"},
    {"scheme": "qsm"},
    {"scheme": "ofdm-im", "waveform": "ofdm"},
    {"scheme": "sdma", "tx": 4},
]


def ml_of(link):
    return maximum_likelihood(linewave.codewords(**{key: own for key, own in link.items() if key != "waveform"}))


def rayleigh(rng, count):
    return (rng.standard_normal((count, 1, 1)) + 1j * rng.standard_normal((count, 1, 1))) / np.sqrt(2)


def diversity_ber(snr_db, branches):
    """BPSK with maximum-ratio combining of one or two Rayleigh branches."""
    snr = 10 ** (snr_db / 10)
    single = 0.5 - 0.5 * np.sqrt(snr / (1 + snr))
    return single if branches == 1 else single**2 * (3 - 2 * single)


@pytest.mark.parametrize("link", SCHEMES, ids=lambda link: link["scheme"])
def test_numpy_ml_makes_the_errors_of_the_built_in_one(link):
    for run, settings in [(linewave.sweep, {"errors": 2000}), (linewave.loopback, LIVE | {"channel": "rician"})]:
        own, built_in = (run(snr=-2, detector=detector, **link, **settings) for detector in (ml_of(link), "ml"))
        assert own["bits"] == built_in["bits"] and built_in["bit_errors"] > 50
        np.testing.assert_allclose(own["bit_errors"], built_in["bit_errors"], rtol=0.005)


@pytest.mark.parametrize("waveform", ["sc", "ofdm"])
def test_llrs_feed_the_decoder(waveform):
    x = linewave.codewords(**SM)
    detectors = {"soft": log_map(x), "built in": "ml", "hard": maximum_likelihood(x)}
    link = SM | {"fec": "conv", "waveform": waveform, "detector": detectors}
    soft, built_in, hard = linewave.sweep(snr=6, max_bits=1e5, **link)["bit_errors"]
    assert 20 < soft < 1.2 * built_in and hard > 3 * soft
    counts = linewave.loopback(snr=6, channel="rician", k_factor=0, seed=3, **LIVE, **link)["detectors"]
    assert len({own["bits"] for own in counts.values()}) == 1
    assert counts["soft"]["bit_errors"] <= 1.2 * counts["built in"]["bit_errors"] < counts["hard"]["bit_errors"]


def test_several_detectors_see_the_same_bits_and_are_timed():
    link = {"scheme": "vblast", "tx": 2, "rx": 2}
    curves = linewave.sweep(snr=[10, 20], detector={"ZF": "zf", "ML": "ml", "mine": ml_of(link)}, **link)
    assert list(curves["detector"]) == ["ZF", "ZF", "ML", "ML", "mine", "mine"]
    bits, errors = (curves[key].reshape(3, 2) for key in ("bits", "bit_errors"))
    assert (bits == bits[0]).all() and (errors[0] > errors[1]).all() and (curves["draws_with_errors"] >= 500).all()
    np.testing.assert_allclose(errors[2], errors[1], rtol=0.005)
    assert (curves["detector_seconds"] > 0).all() and np.isnan(curves["theory"][4:]).all()


def test_a_detector_is_measured_and_replayed(tmp_path):
    def guess(y, g, noise_variance):
        return np.zeros(len(y), int)

    curves = linewave.measure(snr=10, channel="los", duration=0.2, detector=[ml_of(SM), guess], **SM)
    assert list(curves["detector"]) == ["ml", "guess"] and curves["ber"][0] < 0.3
    assert curves["ber"][1] == pytest.approx(0.5, abs=0.02)
    live = linewave.loopback(snr=8, record=tmp_path / "run", **LIVE, **SM)
    assert linewave.replay(tmp_path / "run", detector=guess).summary["ber"] == pytest.approx(0.5, abs=0.02)
    replayed = linewave.replay_curves(tmp_path / "run", detector={"mine": ml_of(SM), "ML": "ml"})
    np.testing.assert_allclose(replayed["bit_errors"], live["bit_errors"], rtol=0.005)


def test_a_codebook_keeps_the_scale_on_which_it_was_given():
    x = np.array([-30, -10, 30, 10]).reshape(4, 1, 1)
    np.testing.assert_allclose(linewave.codewords(codebook=x), x, rtol=1e-5)
    own, built_in = linewave.sweep(codebook=x, snr=8, detector=[maximum_likelihood(x.astype(complex)), "ML"])[
        "bit_errors"
    ]
    assert own == pytest.approx(built_in, rel=0.005)


def test_a_precoder_closes_the_loop_at_unit_power(tmp_path):
    link = {"codebook": BPSK, "tx": 2, "rx": 1, "precoder": lambda h, noise: 1e3 * matched_precoder(h, noise)}
    assert linewave.sweep(snr=5, errors=4000, **link)["ber"][0] == pytest.approx(diversity_ber(5, 2), rel=0.05)
    # With two equal paths the precoder doubles the SNR: Q(2) at 0 dB. Without it they would cancel.
    for waveform in ("sc", "ofdm"):
        settings = {"channel": [[1, -1]], "snr": 0, "waveform": waveform, "record": tmp_path / waveform}
        live = linewave.loopback(duration=0.2, unpaced=True, **settings, **link)
        assert 0.021 < live["ber"] < 0.03
        assert linewave.replay(tmp_path / waveform, codebook=BPSK).summary["bit_errors"] == live["bit_errors"]


def test_a_channel_function_follows_theory_on_any_number_of_threads():
    link = {"scheme": "siso", "mod": "bpsk", "snr": 10, "channel": rayleigh}
    one, three = (linewave.sweep(errors=5000, threads=threads, **link) for threads in (1, 3))
    assert one["bit_errors"] == three["bit_errors"] != linewave.sweep(errors=5000, seed=2, **link)["bit_errors"]
    assert one["ber"][0] == pytest.approx(diversity_ber(10, 1), rel=0.05) and np.isnan(one["theory"][0])
    for settings in ({"fading": "frame"}, {"fidelity": "waveform"}):
        curve = linewave.sweep(errors=150, **link, **settings)
        assert curve["ber"][0] == pytest.approx(diversity_ber(10, 1), rel=0.5)
    weak = linewave.loopback(**LIVE, **link | {"snr": 30, "channel": lambda rng, count: np.full((count, 1, 1), 0.1)})
    assert weak["snr_db"] == pytest.approx(10, abs=0.5)


def fails(*arguments):
    raise KeyError("mine")


@pytest.mark.parametrize("run", [linewave.sweep, linewave.measure, lambda **own: linewave.loopback(**own, **LIVE)])
@pytest.mark.parametrize("keyword", ["detector", "precoder", "channel"])
def test_an_exception_keeps_its_traceback(run, keyword):
    with pytest.raises(KeyError, match="mine") as raised:
        run(codebook=BPSK, snr=10, **{keyword: fails})
    assert traceback.extract_tb(raised.value.__traceback__)[-1].name == "fails"


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"detector": lambda y, g, noise: None}, "no array"),
        ({"detector": lambda y, g, noise: np.zeros(len(y))}, "float64"),
        ({"detector": lambda y, g, noise: np.zeros(len(y) - 1, int)}, "labels as integers"),
        ({"detector": lambda y, g, noise: np.full(len(y), 2)}, "label 2"),
        ({"detector": lambda y, g, noise: np.full(len(y), -1)}, "label -1"),
        ({"detector": lambda y, g, noise: np.full((len(y), 1), np.nan)}, "NaN"),
        ({"detector": {"mine": "best"}}, "`detector`"),
        ({"detector": fails, "sampling": "importance"}, "importance"),
        ({"detector": fails, "vary": {"detector": ["ml"]}}, "`vary`"),
        ({"precoder": lambda h, noise: np.ones((len(h), 3, 1))}, "port, stream"),
        ({"precoder": lambda h, noise: np.nan * h[:, :1]}, "NaN"),
        ({"precoder": fails, "codebook": None}, "`codebook`"),
        ({"channel": lambda rng, count: np.ones((count, 5, 5))}, "receive antenna, port"),
        ({"channel": lambda rng, count: np.full((count, 2, 1), np.inf)}, "infinity"),
    ],
)
def test_a_wrong_function_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        linewave.sweep(**{"codebook": BPSK, "snr": 10} | keywords)


def test_finished_points_outlive_a_failure_and_resume_with_a_warning(tmp_path, caplog):
    ml = ml_of(SM)
    settings = SM | {"snr": [0, 5, 10], "csv": tmp_path / "curve.csv"}
    with pytest.raises(KeyError) as raised:
        linewave.sweep(
            detector={"mine": lambda y, g, noise: (fails if noise[0] < 0.2 else ml)(y, g, noise)}, **settings
        )
    assert list(raised.value.results["x"]) == list(linewave.read(settings["csv"])["x"]) == [0, 5]
    with caplog.at_level(logging.WARNING, "linewave"):
        resumed = linewave.sweep(detector={"mine": ml}, resume=True, **settings)
    assert "cannot tell" in caplog.text
    assert list(resumed["bits"]) == list(linewave.sweep(snr=[0, 5, 10], **SM)["bits"])
    with pytest.raises(ValueError, match="resume"):
        linewave.sweep(resume=True, **settings)
    resumed.save(tmp_path / "curve.jsonl")
    with pytest.raises(ValueError, match="cannot hold a function"):
        linewave.sweep(config=tmp_path / "curve.jsonl")


def test_python_exits_cleanly_while_a_function_runs():
    code = """
import time, linewave, numpy as np
run = linewave.live(detector=lambda y, g, noise: time.sleep(0.05) or np.zeros(len(y), int))
time.sleep(0.2)
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (0, b"")
