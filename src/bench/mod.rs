//! Benchmarks for each stage of the link, and for the kernels that limit its speed.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Instant;

use cpu_time::ProcessTime;

use crate::channel::{ChannelModel, MAX_SNR_DB, Simulator, SimulatorConfig};
use crate::csi::Report;
use crate::dsp::bits::bits_of;
use crate::dsp::block::Block;
use crate::dsp::fir::filter;
use crate::dsp::lanes::{LANES, Lanes, level_name};
use crate::dsp::noise::Noise;
use crate::dsp::power_ratio;
use crate::dsp::viterbi::{TAIL_BITS, Viterbi, quantize};
use crate::error::{Error, Result, require_range};
use crate::fec::{Codec, DEFAULT_ITERATIONS, Fec, validate_iterations};
use crate::frame::sequences::prbs;
use crate::pipeline::{LinkConfig, Run};
use crate::rx::{CFO_RANGE, Equalizing, Receiver};
use crate::support::named::named_enum;
use crate::sweep::{Sweep, SweepConfig};
use crate::tx::Transmitter;

/// The number of frames prepared for the receiver. They overflow the L2 cache, as samples from a radio do.
const PREPARED_FRAMES: usize = 24;
/// The number of samples in a kernel benchmark, few enough to stay in the L1 cache.
const KERNEL_SAMPLES: usize = 2048;
/// Errors are rare at the link's SNR. At the sweep's SNR, Alamouti has an error rate near 1e-2.
const LINK_SNR_DB: f64 = 25.0;
const SWEEP_SNR_DB: f64 = 13.0;
/// The length of a loopback run, long enough to make its start-up time negligible.
const RUN_SAMPLES: f64 = 2e7;

named_enum! {
    /// A stage or kernel whose speed can be measured.
    Benchmark {
        /// The transmitter: framing, precoding and pulse shaping.
        Transmitter = "transmitter",
        /// The channel simulator, with noise, CFO and a sample clock offset.
        Simulator = "simulator",
        /// The receiver on back-to-back frames, at the edge of its CFO range.
        Receiver = "receiver",
        /// The receiver searching for a preamble in noise alone.
        Search = "search",
        /// The receiver with its equaliser on, at a delay spread of half a symbol.
        Equalizer = "equalizer",
        /// The whole link on its threads, without real-time pacing.
        Loopback = "loopback",
        /// A symbol-level sweep on one thread, with new Rayleigh fading for each codeword.
        Sweep = "sweep",
        /// The soft Viterbi decoder.
        Viterbi = "viterbi",
        /// A 33-tap FIR filter on one antenna, which limits the speed of pulse shaping and matched filtering.
        Fir = "fir",
        /// Gaussian noise generation for one antenna, which limits the speed of the simulator.
        Noise = "noise",
        /// The LDPC decoder, with its deinterleaver, on one block of 8,424 bits at rate 1/2 and an Eb/N0 of 2 dB.
        Ldpc = "ldpc",
    }
}

/// A measured speed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Speed {
    /// The unit that was counted. Samples are counted per antenna, not summed over antennas.
    pub unit: &'static str,
    /// The units processed per second of CPU time, summed over all threads.
    pub per_cpu_second: f64,
    /// The units processed per second of wall-clock time.
    pub per_wall_second: f64,
    /// The instruction set in use.
    pub simd: &'static str,
}

impl Benchmark {
    /// Runs the benchmark for about `cpu_seconds` of CPU time. The rest of the process should be idle.
    ///
    /// # Errors
    ///
    /// Fails if a setting is wrong, or if the receiver does not decode the frames that it is timed on.
    pub fn measure(self, link: &LinkConfig, cpu_seconds: f64) -> Result<Speed> {
        require_range("`duration` (seconds)", cpu_seconds, 1e-3, 3600.0)?;
        link.waveform.validate()?;
        let time_samples = |work: &mut dyn FnMut() -> Result<usize>| time(cpu_seconds, "samples", work);
        let mut simulator = SimulatorConfig {
            snr_db: LINK_SNR_DB,
            cfo_hz: CFO_RANGE * link.waveform.sample_rate_hz,
            clock_ppm: 50.0,
            ..Default::default()
        };
        simulator.channel.model = ChannelModel::Rician;
        match self {
            Self::Transmitter => {
                let mut bench = Bench::new(link, &simulator)?;
                time_samples(&mut || {
                    // Keep the CSI reports fresh, so that the precoder is recomputed for every frame.
                    for report in &mut bench.reports {
                        report.frame_number = bench.transmitter.last_frame_number();
                        bench.transmitter.accept(report);
                    }
                    bench.transmitter.next_frame(&mut bench.sent);
                    Ok(bench.sent.len())
                })
            }
            Self::Simulator => {
                let Bench { mut simulator, sent, mut received, .. } = Bench::new(link, &simulator)?;
                time_samples(&mut || simulator.propagate(&sent, &mut received[0]).map(|()| sent.len()))
            }
            Self::Receiver => Bench::new(link, &simulator)?.time_receiver(cpu_seconds, true),
            Self::Search => Bench::new(link, &SimulatorConfig { snr_db: -MAX_SNR_DB, ..simulator })?
                .time_receiver(cpu_seconds, false),
            Self::Equalizer => {
                (simulator.channel.model, simulator.channel.delay_spread_seconds) =
                    (ChannelModel::Tdl, Some(0.5 / link.waveform.symbol_rate_hz()));
                let mut link = link.clone();
                link.receive.equalizer = Equalizing::On;
                Bench::new(&link, &simulator)?.time_receiver(cpu_seconds, true)
            }
            Self::Sweep => {
                let config = SweepConfig {
                    errors: u64::MAX,
                    max_bits: 10_000_000,
                    threads: Some(1),
                    fec: link.transmit.fec,
                    ..SweepConfig::default()
                };
                let sweep = Sweep::new(&link.transmit.scheme, &config)?;
                sweep.theory(SWEEP_SNR_DB);
                let mut point = || {
                    Ok(sweep.point(SWEEP_SNR_DB, |_| ControlFlow::Continue(()))?.map_or(0, |point| point.bits as usize))
                };
                time(cpu_seconds, "bits", &mut point)
            }
            Self::Viterbi => {
                let (mut llrs, mut bytes, mut decoder) =
                    (vec![[0; 2]; KERNEL_SAMPLES + TAIL_BITS], vec![0; KERNEL_SAMPLES / 8], Viterbi::default());
                quantize(&Noise::new(1).signal(2 * llrs.len()).re, llrs.as_flattened_mut());
                time(cpu_seconds, "bits", &mut || repeat(|| decoder.decode(&llrs, black_box(&mut bytes))))
            }
            Self::Ldpc => time_ldpc(link.receive.iterations.unwrap_or(DEFAULT_ITERATIONS), cpu_seconds),
            Self::Loopback => {
                let duration_seconds = Some(RUN_SAMPLES * cpu_seconds.clamp(0.01, 1.0) / link.waveform.sample_rate_hz);
                let link = LinkConfig { duration_seconds, paced: false, ..link.clone() };
                time_samples(&mut || Ok(Run::loopback(&link, &simulator)?.finish().into_result()?.samples as usize))
            }
            Self::Fir => {
                let (input, mut output) = (Noise::new(1).signal(KERNEL_SAMPLES + 32), vec![0.0; KERNEL_SAMPLES]);
                time_samples(&mut || {
                    repeat(|| {
                        input
                            .parts()
                            .into_iter()
                            .for_each(|part| filter(part, 0, &[0.1; 33], 1, black_box(&mut output)))
                    })
                })
            }
            Self::Noise => {
                let (mut noise, mut output) = (Noise::new(1), vec![Lanes::default(); KERNEL_SAMPLES / LANES]);
                time_samples(&mut || repeat(|| noise.fill(1.0, black_box(&mut output))))
            }
        }
    }
}

fn time_ldpc(max_iterations: usize, cpu_seconds: f64) -> Result<Speed> {
    const PACKET_BYTES: usize = 1053;
    // The packets fit in the L2 cache, as a detector's LLRs do.
    const PACKETS: usize = 8;
    validate_iterations(Some(max_iterations))?;
    let (mut codec, mut noise) = (Codec::new(Fec::Ldpc, 2 * PACKET_BYTES), Noise::new(1));
    let (mut sent, mut on_air) = (vec![0; PACKET_BYTES], vec![0; 2 * PACKET_BYTES]);
    prbs(1, &mut sent);
    codec.encode(&sent, &mut on_air);
    // A bit's LLR is normal, with a mean of 2 Eb/N0 at this rate and a variance of twice that.
    let mean = 2.0 * power_ratio(2.0) as f32;
    let llrs = |_| {
        let noise = noise.signal(8 * on_air.len());
        let llr = |(bit, noise): (u8, &f32)| mean * (1.0 - 2.0 * f32::from(bit)) + noise * (4.0 * mean).sqrt();
        Vec::from_iter(bits_of(&on_air).zip(noise.re.iter()).map(llr))
    };
    let (packets, mut decoded) = (Vec::from_iter((0..PACKETS).map(llrs)), sent.clone());
    time(cpu_seconds, "bits", &mut || {
        let right = packets.iter().filter(|llrs| {
            codec.decode(&[], llrs, max_iterations, &mut decoded);
            decoded == sent
        });
        Ok(right.count() * 8 * PACKET_BYTES)
    })
}

/// Runs a kernel often enough to make the cost of reading the clock negligible.
fn repeat(mut kernel: impl FnMut()) -> Result<usize> {
    (0..100).for_each(|_| kernel());
    Ok(100 * KERNEL_SAMPLES)
}

fn time(cpu_seconds: f64, unit: &'static str, work: &mut dyn FnMut() -> Result<usize>) -> Result<Speed> {
    let (cpu, wall, mut done) = (ProcessTime::now(), Instant::now(), 0.0);
    loop {
        done += work()? as f64;
        let spent = cpu.elapsed().as_secs_f64();
        if spent >= cpu_seconds {
            let per_wall_second = done / wall.elapsed().as_secs_f64();
            return Ok(Speed { unit, per_cpu_second: done / spent, per_wall_second, simd: level_name() });
        }
    }
}

/// A warmed-up link, with the blocks and reports that it produced. The simulator and receiver are the first user's.
struct Bench {
    transmitter: Transmitter,
    simulator: Simulator,
    receiver: Receiver,
    sent: Block,
    received: Vec<Block>,
    reports: Vec<Report>,
}

impl Bench {
    fn new(link: &LinkConfig, config: &SimulatorConfig) -> Result<Self> {
        let mut transmitter = Transmitter::new(&link.transmit, link.waveform, link.seed)?;
        let mut receivers = link.receivers_for(&link.transmitters()?)?;
        let simulator_of = |user| Simulator::for_user(config, transmitter.interface(), user, link.seed);
        let mut simulators = (0..receivers.len()).map(simulator_of).collect::<Result<Vec<_>>>()?;
        let (mut sent, mut reports, mut received) =
            (Block::default(), vec![Report::default(); receivers.len()], Vec::new());
        // Frames are short when the receiver detects nothing, so more of them are needed.
        let least_samples = PREPARED_FRAMES as u64 * transmitter.payload_frame_samples();
        while sent.end_sample() < least_samples || received.len() <= PREPARED_FRAMES {
            transmitter.next_frame(&mut sent);
            for (user, (receiver, report)) in receivers.iter_mut().zip(&mut reports).enumerate() {
                let mut block = Block::default();
                simulators[user].propagate(&sent, &mut block)?;
                receiver.receive(&block, |frame| report.copy_from(frame.report()))?;
                transmitter.accept(report);
                received.extend((user == 0).then_some(block));
            }
        }
        // The first frame of a closed-loop scheme has no payload.
        received.remove(0);
        Ok(Self {
            transmitter,
            simulator: simulators.remove(0),
            receiver: receivers.remove(0),
            sent,
            received,
            reports,
        })
    }

    fn time_receiver(mut self, cpu_seconds: f64, expect_frames: bool) -> Result<Speed> {
        let mut next_sample = 0;
        time(cpu_seconds, "samples", &mut || {
            let (start, mut frames) = (next_sample, 0);
            for block in &mut self.received {
                block.start_sample = next_sample;
                next_sample = block.end_sample();
                self.receiver.receive(block, |frame| frames += frame.counts().frames_received as usize)?;
            }
            // A speed means nothing if the work was skipped.
            if expect_frames && frames < PREPARED_FRAMES - 1 {
                return Err(Error::Run(format!("the receiver decoded only {frames} of {PREPARED_FRAMES} frames")));
            }
            Ok((next_sample - start) as usize)
        })
    }
}
