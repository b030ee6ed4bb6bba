import math

import linewave
import numpy as np
import pytest
from layouts import layouts

COUNTS = ["samples", "frames_received", "frames_crc_failed", "bits", "bit_errors"]


def through_the_stages(payloads, **link):
    transmitter = linewave.Transmitter(**link)
    simulator, receiver = linewave.Simulator(transmitter, **link), linewave.Receiver(**link)
    frames, samples = [], []
    for payload in payloads:
        samples.append(simulator.propagate(transmitter.next_frame(*payload(transmitter.payload_bytes))))
        for frame in receiver.receive(samples[-1]):
            transmitter.accept(frame)
            frames.append(frame)
    return frames + receiver.finish(), np.concatenate(samples, axis=1)


def test_loopback_has_the_counts_of_the_command_line(command_line):
    summary = linewave.loopback(snr=8, duration=0.3, unpaced=True, seed=4, cfo=-3.5e3)
    expected = command_line("loopback --snr 8 --duration 0.3 --unpaced --seed 4 --cfo -3.5k")[-1]
    assert [summary[key] for key in COUNTS] == [expected[key] for key in COUNTS]
    assert summary.keys() == expected.keys() and summary["bit_errors"] > 0


def test_a_live_run_obeys_while_it_is_iterated():
    with linewave.live(channel="awgn", snr=25) as run:
        assert any(status["frames_received"] for status in run)
        run.set_snr(5)
        assert any(status["bit_errors"] for status in run)
    assert run.summary["event"] == "summary"
    with pytest.raises(ValueError, match="`rate`"):
        linewave.live(rate=0)


@pytest.mark.parametrize("link", [{}, {"waveform": "ofdm", "fec": "ldpc"}, {"scheme": "sm", "tx": 4, "rf_chains": 1}])
def test_payloads_cross_the_stages(link):
    message = np.random.default_rng(2).bytes
    sent = []

    def payload(size):
        sent.append(message(size))
        return sent[-1:]

    frames, _ = through_the_stages([payload] * 6, snr=35, **link)
    received = [frame.payload for frame in frames if frame.crc_ok]
    assert len(received) >= 4 and all(own in sent for own in received)


def test_a_frame_has_the_channel_and_the_llrs_of_theory():
    channel = np.array([[1, 0.5j], [-0.25, 1 + 1j]])
    csi = through_the_stages([lambda _: []] * 3, channel=channel, snr=35)[0][-1].csi
    np.testing.assert_allclose(csi / csi[0, 0], channel, atol=0.03)
    # The LLRs of QPSK on AWGN have a mean of twice the SNR, and a variance of twice their mean.
    frames, _ = through_the_stages([lambda _: []] * 8, scheme="siso", channel="awgn", snr=10)
    llrs = np.concatenate([frame.llrs[: 8 * len(frame.payload)] for frame in frames])
    assert math.isclose(llrs.mean(), 20, rel_tol=0.15) and math.isclose(llrs.var(), 40, rel_tol=0.3)
    assert math.isclose(np.mean(abs(frames[0].symbols) ** 2), 1.1, rel_tol=0.08)


def test_any_layout_and_any_cut_of_the_samples_gives_the_same_frames():
    frames, samples = through_the_stages([lambda _: []] * 12, snr=8)
    assert sum(frame.bit_errors for frame in frames) > 0
    for own, pieces in zip(layouts(samples), [1, 2, 3, 5, 1, 40, 1, 7], strict=True):
        receiver = linewave.Receiver()
        again = [frame for piece in np.array_split(own, pieces, axis=1) for frame in receiver.receive(piece)]
        for frame, other in zip(frames, again + receiver.finish(), strict=True):
            assert frame.payload == other.payload and np.array_equal(frame.llrs, other.llrs)


def test_replay_yields_the_recorded_frames(tmp_path):
    summary = linewave.loopback(snr=8, duration=0.2, unpaced=True, record=tmp_path / "capture", interleaved=True)
    frames = list(linewave.replay(tmp_path / "capture.sigmf-meta"))
    assert (len(frames), sum(frame.bit_errors for frame in frames)) == (
        summary["frames_received"],
        summary["bit_errors"],
    )
    assert frames[0].csi.shape == (2, 2) and frames[0].symbols.size and frames[0].llrs.size
    with pytest.raises(ValueError, match="missing"):
        linewave.replay(tmp_path / "missing.sigmf-meta")


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda: linewave.Receiver().receive(np.zeros((100, 2))), ValueError, "2 antennas"),
        (lambda: linewave.Receiver().receive([np.ones(9), np.ones(8)]), ValueError, "rectangular"),
        (lambda: linewave.Simulator(linewave.Transmitter()).propagate([[1, 1], [1]]), ValueError, "rectangular"),
        (lambda: linewave.Receiver().receive("samples"), TypeError, "numbers"),
        (lambda: linewave.Receiver().receive(np.zeros((2, 9)), start_sample=-1), ValueError, "start_sample"),
        (lambda: linewave.Transmitter().next_frame("text"), TypeError, "bytes"),
        (lambda: linewave.Transmitter().next_frame(bytes(10**6)), ValueError, "bytes"),
        (lambda: linewave.Transmitter().set_csi(np.ones((2, 3))), ValueError, "2 by 2"),
        (lambda: linewave.Transmitter().set_csi(np.full((2, 2), np.nan)), ValueError, "finite"),
        (lambda: linewave.Simulator(linewave.Transmitter()).propagate(np.ones((3, 9))), ValueError, "3"),
        (lambda: linewave.Simulator(linewave.Transmitter()).propagate(np.full((2, 9), np.inf)), ValueError, "infinity"),
        (lambda: linewave.Simulator(linewave.Transmitter()).set_snr(np.nan), ValueError, "snr"),
        (lambda: linewave.live("sweep"), ValueError, "loopback"),
    ],
)
def test_bad_arguments_name_their_cause(call, kind, cause):
    with pytest.raises(kind, match=cause):
        call()
