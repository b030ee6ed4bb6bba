"""Three Monte Carlo links in Sionna, without torch.compile, in millions of bits a second.

It runs on a CUDA device if there is one, and counts wall-clock time. Otherwise it runs on one thread, and counts CPU
time. With `--name` it prints only Sionna's version and that device.
"""

import sys
import time
from collections.abc import Callable
from importlib.metadata import version

import torch
from sionna import phy

HAS_GPU = torch.cuda.is_available()
DEVICE = "cuda:0" if HAS_GPU else "cpu"
# A GPU needs large batches to be kept busy.
BATCH_FACTOR = 40 if HAS_GPU else 1
TIMED_SECONDS = 2.0
QPSK_BITS = 2
HARD_QPSK = {"constellation_type": "qam", "num_bits_per_symbol": QPSK_BITS, "hard_out": True}
LDPC_BITS = 6144
# A link takes a batch of bits, and returns its decisions on them.
Link = Callable[[torch.Tensor], torch.Tensor]


def fading_link(ports: int, antennas: int, snr_db: float, detector: Callable[..., torch.Tensor]) -> Link:
    mapper = phy.mapping.Mapper("qam", QPSK_BITS)
    channel = phy.channel.FlatFadingChannel(ports, antennas, return_channel=True)
    # Sionna gives each port unit energy, where Linewave gives it to all the ports together.
    noise_variance = torch.tensor(ports / 10 ** (snr_db / 10), device=DEVICE)
    covariance = noise_variance * torch.eye(antennas, dtype=torch.complex64, device=DEVICE)

    def link(bits: torch.Tensor) -> torch.Tensor:
        received, gains = channel(mapper(bits).squeeze(-1), noise_variance)
        return detector(received, gains, covariance)

    return link


def ldpc_link(ebn0_db: float) -> Link:
    encoder = phy.fec.ldpc.LDPC5GEncoder(LDPC_BITS, 2 * LDPC_BITS)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)
    mapper = phy.mapping.Mapper("qam", QPSK_BITS)
    demapper = phy.mapping.Demapper("app", "qam", QPSK_BITS)
    channel = phy.channel.AWGN()
    # QPSK at rate 1/2 has one information bit in a symbol, so Eb/N0 is the SNR.
    noise_variance = torch.tensor(10 ** (-ebn0_db / 10), device=DEVICE)

    def link(bits: torch.Tensor) -> torch.Tensor:
        received = channel(mapper(encoder(bits)), noise_variance)
        return decoder(demapper(received, noise_variance))

    return link


def measure(link: Link, batch_shape: list[int]) -> tuple[float, float]:
    """Returns the speed and the BER. The first batch only warms up."""
    source = phy.mapping.BinarySource()
    clock = time.perf_counter if HAS_GPU else time.process_time

    def batch_errors() -> int:
        bits = source(batch_shape)
        return int((link(bits) != bits).sum())

    batch_errors()
    errors = 0
    bits = 0
    start = clock()
    while (seconds := clock() - start) < TIMED_SECONDS:
        errors += batch_errors()
        bits += torch.Size(batch_shape).numel()
    return bits / seconds / 1e6, errors / bits


def main() -> None:
    if sys.argv[1:] == ["--name"]:
        print(f"Sionna {version('sionna-no-rt')} on {torch.cuda.get_device_name() if HAS_GPU else 'one CPU thread'}")
        return
    torch.set_num_threads(1)
    phy.config.device = DEVICE
    phy.config.seed = 1
    combiner = phy.mimo.LinearDetector("lmmse", "bit", "maxlog", **HARD_QPSK)
    search = phy.mimo.MaximumLikelihoodDetector("bit", "maxlog", 4, **HARD_QPSK)
    # Each link's figure, its batch, and its BER in Linewave. A speed means nothing if the link is another one.
    links = [
        ("simo_mbps", fading_link(1, 2, 10, combiner), [50_000 * BATCH_FACTOR, 1, QPSK_BITS], 0.0055),
        ("vblast_mbps", fading_link(4, 4, 10, search), [2000 * BATCH_FACTOR, 4, QPSK_BITS], 0.0162),
        ("ldpc_sweep_mbps", ldpc_link(2), [20 * BATCH_FACTOR, LDPC_BITS], 0.0),
    ]
    for figure, link, batch_shape, expected_ber in links:
        speed, ber = measure(link, batch_shape)
        if abs(ber - expected_ber) > 0.15 * expected_ber + 1e-4:
            sys.exit(f"the link of {figure} has a BER of {ber:.2e}, and should have {expected_ber:.2e}")
        print(f"{figure} {speed:.4f}")


if __name__ == "__main__":
    main()
