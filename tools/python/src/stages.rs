//! The transmitter, the simulator and the receiver, on arrays of `[antenna, sample]`. Each works without the GIL.

use std::sync::{Mutex, PoisonError};

use linewave::{Block, Complex32, Complex64, Matrix};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::exception;
use crate::frame::{Frame, keep};
use crate::settings::Settings;

type Samples<'py> = Bound<'py, PyArray2<Complex32>>;
/// Pairs of a sample's place in an array, and the port that the switch feeds from then on.
type Schedule = Vec<(u64, usize)>;

/// Python aligns its objects to 16 bytes, and a stage holds vectors that need 64.
pub type Stage<S> = Mutex<Box<S>>;

pub fn stage<S>(parts: S) -> Stage<S> {
    Mutex::new(Box::new(parts))
}

/// Works on a stage without the GIL. Python's threads take turns at it.
pub fn with<S: Send, T: Send>(
    py: Python<'_>,
    stage: &Stage<S>,
    work: impl FnOnce(&mut S) -> linewave::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| work(&mut stage.lock().unwrap_or_else(PoisonError::into_inner))).map_err(exception)
}

fn rows_of<'a>(samples: &'a PyReadonlyArray2<Complex32>) -> PyResult<Vec<&'a [Complex32]>> {
    let rows = samples.as_array().into_outer_iter().map(|row| row.to_slice()).collect::<Option<_>>();
    rows.ok_or_else(|| PyValueError::new_err("each antenna's samples must be contiguous"))
}

/// A block's samples, one antenna after another, with their shape.
fn flatten(block: &Block) -> (Vec<Complex32>, [usize; 2]) {
    let mut values = Vec::with_capacity(block.antenna_count() * block.len());
    (0..block.antenna_count()).for_each(|antenna| values.extend(block.samples(antenna)));
    (values, [block.antenna_count(), block.len()])
}

fn to_array(py: Python<'_>, (values, shape): (Vec<Complex32>, [usize; 2])) -> PyResult<Samples<'_>> {
    PyArray1::from_vec(py, values).reshape(shape)
}

#[pyclass(frozen, module = "linewave._core")]
pub struct Transmitter(Stage<(linewave::Transmitter, Block)>);

#[pymethods]
impl Transmitter {
    #[new]
    fn new(py: Python<'_>, settings: &Settings) -> PyResult<Self> {
        let build =
            || settings.0.link().and_then(|link| linewave::Transmitter::new(&link.transmit, link.waveform, link.seed));
        Ok(Self(stage((py.detach(build).map_err(exception)?, Block::default()))))
    }

    /// Returns the samples, the switch's schedule, and whether the frame has a payload.
    fn next_frame<'py>(
        &self,
        py: Python<'py>,
        payloads: Option<Vec<Vec<u8>>>,
    ) -> PyResult<(Samples<'py>, Schedule, bool)> {
        let (samples, schedule, has_payload) = with(py, &self.0, |(transmitter, block)| {
            let frames_before = transmitter.counts().frames;
            match &payloads {
                Some(own) => _ = transmitter.next_frame_with(&Vec::from_iter(own.iter().map(Vec::as_slice)), block)?,
                None => transmitter.next_frame(block),
            }
            transmitter.take_failure()?;
            let schedule =
                block.switch_schedule().iter().map(|event| (event.sample - block.start_sample(), event.port));
            Ok((flatten(block), schedule.collect(), transmitter.counts().frames > frames_before))
        })?;
        Ok((to_array(py, samples)?, schedule, has_payload))
    }

    fn accept(&self, py: Python<'_>, frame: &Frame) -> PyResult<bool> {
        with(py, &self.0, |(transmitter, _)| Ok(transmitter.accept(frame.inner.report())))
    }

    fn set_csi(
        &self,
        py: Python<'_>,
        user: usize,
        channel: PyReadonlyArray2<Complex64>,
        noise_variance: f64,
    ) -> PyResult<()> {
        let entries = channel.as_array();
        let matrix = Matrix::from_fn(entries.nrows(), entries.ncols(), |row, port| entries[[row, port]]);
        with(py, &self.0, |(transmitter, _)| transmitter.set_csi(user, &matrix, noise_variance))
    }

    fn payload_bytes(&self, py: Python<'_>) -> PyResult<usize> {
        with(py, &self.0, |(transmitter, _)| Ok(transmitter.payload_bytes()))
    }
}

/// A simulator with its input, whose end is the time of the next samples, and its output.
#[pyclass(frozen, module = "linewave._core")]
pub struct Simulator(Stage<(linewave::Simulator, Block, Block)>);

#[pymethods]
impl Simulator {
    #[new]
    fn new(py: Python<'_>, transmitter: &Transmitter, settings: &Settings) -> PyResult<Self> {
        let simulator = with(py, &transmitter.0, |(transmitter, _)| {
            linewave::Simulator::new(&settings.0.simulator()?, transmitter, settings.0.link()?.seed)
        })?;
        Ok(Self(stage((simulator, Block::default(), Block::default()))))
    }

    fn propagate<'py>(
        &self,
        py: Python<'py>,
        samples: PyReadonlyArray2<Complex32>,
        schedule: Schedule,
    ) -> PyResult<Samples<'py>> {
        let rows = rows_of(&samples)?;
        let received = with(py, &self.0, |(simulator, sent, received)| {
            let start = sent.start_sample() + sent.len() as u64;
            sent.try_set_antennas(start, &rows)?;
            sent.set_switch_schedule(schedule.iter().map(|&(place, port)| (start.saturating_add(place), port)));
            // Samples that are refused take no time.
            simulator.propagate(sent, received).inspect_err(|_| sent.set_antennas(start, &rows[..0]))?;
            Ok(flatten(received))
        })?;
        to_array(py, received)
    }

    fn set_snr_db(&self, py: Python<'_>, snr_db: f64) -> PyResult<()> {
        with(py, &self.0, |(simulator, ..)| simulator.set_snr_db(snr_db))
    }
}

#[pyclass(frozen, module = "linewave._core")]
pub struct Receiver {
    stage: Stage<linewave::Receiver>,
    is_whole: bool,
    #[pyo3(get)]
    antennas: usize,
}

#[pymethods]
impl Receiver {
    #[new]
    fn new(py: Python<'_>, settings: &Settings, is_whole: bool) -> PyResult<Self> {
        let build = || {
            let link = settings.0.link()?;
            let (mut config, scheme) = (link.receive, link.transmit.scheme);
            config.keep = keep(is_whole);
            config.expect_scheme(&scheme);
            let usual = || Ok::<_, linewave::Error>(settings.0.schemes()?[0].rx.unwrap_or(1));
            let antennas = scheme.rx.map_or_else(usual, Ok)?;
            let stage = stage(linewave::Receiver::new(&config, link.waveform, antennas)?);
            Ok(Self { stage, is_whole, antennas })
        };
        py.detach(build).map_err(exception)
    }

    fn receive(&self, py: Python<'_>, samples: PyReadonlyArray2<Complex32>, start_sample: u64) -> PyResult<Vec<Frame>> {
        let rows = rows_of(&samples)?;
        with(py, &self.stage, |receiver| {
            let mut frames = Vec::new();
            receiver.receive_antennas(start_sample, &rows, |frame| frames.push(Frame::new(frame, self.is_whole)))?;
            Ok(frames)
        })
    }

    fn finish(&self, py: Python<'_>) -> PyResult<Vec<Frame>> {
        with(py, &self.stage, |receiver| {
            let mut frames = Vec::new();
            receiver.try_finish(&mut |frame| frames.push(Frame::new(frame, self.is_whole)))?;
            Ok(frames)
        })
    }

    fn counts(&self, py: Python<'_>) -> PyResult<String> {
        with(py, &self.stage, |receiver| Ok(receiver.counts().to_json()))
    }
}
