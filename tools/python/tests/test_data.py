import pickle

import linewave
import numpy as np
import pytest
from detectors import maximum_likelihood


def noise_power(data, x):
    return np.mean(abs(data.y - data.g @ x[data.labels]) ** 2)


@pytest.mark.parametrize("scheme", [own["scheme"] for own in linewave.schemes() if own["users"] == 1])
def test_every_scheme_is_its_codewords_through_g(scheme):
    x, data = linewave.codewords(scheme=scheme), linewave.dataset(scheme=scheme, snr=30, count=20_001)
    assert len(data) == 20_001 and set(data.labels) == set(range(len(x)))
    np.testing.assert_allclose(data.noise_variance, 1e-3, rtol=1e-5)
    assert noise_power(data, x) == pytest.approx(1e-3, rel=0.03)
    assert np.mean(abs(data.h) ** 2) == pytest.approx(1, rel=0.03)


def test_a_dataset_is_saved_or_written_as_it_comes(tmp_path):
    settings = {"scheme": "stlc-sm", "snr": 10, "count": 10_000}
    data, written = linewave.dataset(**settings), linewave.dataset(path=tmp_path / "written.npz", **settings)
    data.save(tmp_path / "saved.npz")
    for name in ("y", "g", "h", "labels", "noise_variance"):
        for other in (getattr(written, name), *(np.load(tmp_path / own)[name] for own in ("written.npz", "saved.npz"))):
            np.testing.assert_array_equal(other, getattr(data, name))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["saved.npz", "written.npz"]
    assert not np.array_equal(linewave.dataset(seed=2, **settings).labels, data.labels)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"count": 0}, "`count`"),
        ({"count": 1e12}, "`path`"),
        ({"snr": [0, 5]}, "one `snr`"),
        ({"fec": "ldpc"}, "`fec`"),
        ({"path": "data.csv"}, "npz"),
    ],
)
def test_a_wrong_dataset_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        linewave.dataset(**{"snr": 10} | keywords)


@pytest.mark.parametrize("settings", [{}, {"waveform": "ofdm", "fec": "ldpc"}])
def test_frames_hold_the_labels_that_were_sent(tmp_path, settings):
    link = {"scheme": "stlc-sm", "detector": "ml"}
    live = linewave.loopback(
        snr=6, channel="los", duration=0.1, unpaced=True, record=tmp_path / "run", **link, **settings
    )
    x, data = linewave.codewords(**link), linewave.dataset(tmp_path / "run")
    assert noise_power(data, x) == pytest.approx(data.noise_variance.mean(), rel=0.1)
    assert np.mean(abs(data.h) ** 2) / data.noise_variance.mean() == pytest.approx(10**0.6, rel=0.1)
    wrong = maximum_likelihood(x)(data.y, data.g, None) ^ data.labels
    assert np.mean([wrong >> bit & 1 for bit in range(5)]) == pytest.approx(live["ber_before_fec"], rel=0.01)


def test_a_frame_pickles_and_user_data_has_no_labels():
    transmitter, receiver = linewave.Transmitter(scheme="siso"), linewave.Receiver(rx=1)
    frames = receiver.receive(np.hstack([transmitter.next_frame(), transmitter.next_frame(b"data")]))
    pattern, data = pickle.loads(pickle.dumps(frames + receiver.finish()))
    assert data.payload.startswith(b"data") and data.sent_labels is None and isinstance(data, linewave.Frame)
    np.testing.assert_array_equal(pattern.y, frames[0].y)
    assert len(pattern.sent_labels) == len(pattern.y)


@pytest.mark.parametrize("fec", ["conv", "ldpc", "ldpc-3/4"])
def test_a_code_corrects_errors(fec):
    code, rng = pickle.loads(pickle.dumps(linewave.Code(fec, block_length=1024))), np.random.default_rng(1)
    bits = rng.integers(0, 2, (3, 4, code.k))
    received = 1 - 2 * code.encode(bits) + 0.45 * rng.standard_normal((3, 4, 1024))
    assert np.sum((received < 0) != code.encode(bits)) > 100
    np.testing.assert_array_equal(code.decode(2 * received / 0.45**2), bits)
    np.testing.assert_array_equal(code.decode(np.inf * (1 - 2 * code.encode(bits[0, 0]))), bits[0, 0])
    for wrong, cause in [(np.zeros(1000), "1024"), (np.full(1024, np.nan), "NaN")]:
        with pytest.raises(ValueError, match=cause):
            code.decode(wrong)
