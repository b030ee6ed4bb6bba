//! A real-time baseband transceiver for space-time line codes and index modulation.
//!
//! [`Run`] starts a whole link on its own threads:
//!
//! ```
//! use linewave::{ChannelModel, LinkConfig, Run, SchemeConfig, SimulatorConfig};
//!
//! let mut link = LinkConfig::default();
//! link.transmit.scheme = SchemeConfig::new("stlc-sm");
//! link.duration_seconds = Some(0.5);
//! let mut simulator = SimulatorConfig::default();
//! simulator.channel.model = ChannelModel::Awgn;
//! simulator.snr_db = 25.0;
//!
//! let status = Run::loopback(&link, &simulator)?.finish().into_result()?;
//! assert_eq!(status.counts.ber(), Some(0.0));
//! # Ok::<(), linewave::Error>(())
//! ```
//!
//! Its stages, [`Transmitter`], [`Simulator`] and [`Receiver`], are plain structs that pass [`Block`]s
//! of samples, and can be driven by hand:
//!
//! ```
//! use linewave::*;
//!
//! let waveform = Waveform::default();
//! let mut transmitter = Transmitter::new(&TransmitConfig::default(), waveform, 1)?;
//! let mut simulator = Simulator::new(&SimulatorConfig::default(), &transmitter, 1)?;
//! let mut receiver = Receiver::new(&ReceiveConfig::default(), waveform, 2)?;
//! let (mut sent, mut received) = (Block::default(), Block::default());
//! for _ in 0..10 {
//!     transmitter.next_frame(&mut sent);
//!     simulator.propagate(&sent, &mut received)?;
//!     receiver.receive(&received, |frame| _ = transmitter.accept(frame.report()))?;
//! }
//! // The first frame only sounds the channel.
//! assert_eq!(receiver.counts().frames_received, 9);
//! # Ok::<(), Error>(())
//! ```

#![warn(missing_docs, missing_debug_implementations)]
#![warn(clippy::missing_errors_doc, clippy::missing_panics_doc)]
#![deny(unsafe_code)]

// The command line uses only the public API, by the same paths as any other program.
#[cfg(feature = "cli")]
extern crate self as linewave;

mod bench;
mod channel;
// The binary and the Python package both run the command line. It is no part of the public API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod csi;
mod curves;
mod diagnosis;
mod doctor;
mod dsp;
mod error;
mod experiment;
mod fec;
mod files;
mod frame;
mod pipeline;
mod radio;
mod rx;
mod scheme;
mod settings;
mod status;
mod support;
mod sweep;
mod transfer;
mod tx;

pub use bench::{Benchmark, Speed};
pub use channel::{
    ChannelConfig, ChannelMatrix, ChannelModel, ChannelTrace, CustomChannel, Impairments, LosMatrix, Simulator,
    SimulatorConfig,
};
pub use csi::{FeedbackConfig, FeedbackCounts, FeedbackKey, Report};
pub use curves::{Plan, Progress, Quantity, ResultCurve, Results, Row};
pub use doctor::{Check, Verdict, examine};
pub use dsp::batch::MatrixBatch;
pub use dsp::block::{Block, SwitchEvent};
pub use dsp::matrix::Matrix;
pub use error::{Error, Result};
pub use experiment::{Experiment, ExperimentCurve};
pub use fec::{Code, Fec};
pub use files::sigmf::RecordConfig;
pub use frame::counts::Counts;
pub use frame::format::Switching;
pub use frame::ofdm::Ofdm;
pub use frame::waveform::Waveform;
pub use num_complex::{Complex32, Complex64};
pub use pipeline::{Generated, LinkConfig, Outcome, Recording, Run, WaveformFile, find_radios};
pub use radio::{Gpio, Interrupt, Limits, Profile, RadioDirection, RadioEvents, RadioState, RadioStatus, Side};
pub use rx::{DetectorCounts, Equalizing, Frame, Keep, ReceiveConfig, Receiver};
pub use scheme::{
    Codebook, CustomDetector, CustomPrecoder, CustomScheme, Decisions, Detector, Modulation, NamedDetector,
    Observations, Precoder, SchemeConfig, SchemeInfo, Selection, Theory,
};
pub use settings::{Setting, Settings, Task, run_task};
pub use status::{AntennaStatus, Cause, Status};
pub use sweep::{
    Cluster, Dataset, Fading, Fidelity, LabelledData, Measurement, Point, Sampling, Sweep, SweepConfig, Testbed,
};
pub use tx::{CsiPath, TransmitConfig, TransmitCounts, Transmitter};
