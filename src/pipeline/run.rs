//! The handle of a running link.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::config::LinkConfig;
use super::context::{Context, Shared, Update};
use super::stages::deferral::deferral;
use super::stages::pool::pool;
use super::stages::precoder::threaded_precoder;
use super::watchdog::{HUNG, LOOK_INTERVAL, Watchdog};
use crate::channel::MAX_SNR_DB;
use crate::diagnosis::{HostWatch, LossWatch, Motion, diagnose_array, diagnose_functions};
use crate::error::{Error, Result};
use crate::frame::counts::Counts;
use crate::radio::{Controls, Heartbeat};
use crate::rx::DetectorCounts;
use crate::scheme::{Prediction, SchemeConfig, Shape};
use crate::status::{Cause, Status};
use crate::support::background::spawn;
use crate::tx::{CsiPath, Multiplex};

/// The most updates that may queue for a slow display. Dropping later ones is safe, since counts are cumulative.
const UPDATES_WAITING: usize = 256;
/// Updates gather for this long after each wake. An unpaced run makes a thousand a second, and each wake would take a
/// core from a stage, and so hold up the other stages too.
const GATHER: Duration = Duration::from_millis(10);

/// One of a run's threads, with its watchdog and CPU time.
struct Stage {
    name: &'static str,
    /// The watchdog, if the stage calls a radio's driver.
    watchdog: Option<Watchdog>,
    thread: JoinHandle<(Option<Update>, Result<()>)>,
    cpu_nanoseconds: Arc<AtomicU64>,
}

/// How a run ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The final status, which counts everything done before any failure.
    pub status: Status,
    /// Why the run failed, if it did.
    pub error: Option<Error>,
}

impl Outcome {
    /// Returns the final status, or the error if the run failed.
    ///
    /// # Errors
    ///
    /// Gives [`Self::error`], if there is one.
    pub fn into_result(self) -> Result<Status> {
        self.error.map_or(Ok(self.status), Err)
    }
}

/// A link that is running on its own threads. Dropping it stops them.
///
/// ```
/// use std::time::Duration;
/// use linewave::{LinkConfig, Run, SimulatorConfig};
///
/// let mut run = Run::loopback(&LinkConfig::default(), &SimulatorConfig::default())?;
/// while let Some(status) = run.next_status(Duration::from_secs(1)) {
///     if status.counts.frames_received >= 10 {
///         run.stop();
///     }
/// }
/// assert!(run.finish().into_result()?.counts.frames_received >= 10);
/// # Ok::<(), linewave::Error>(())
/// ```
pub struct Run {
    pub(crate) shared: Arc<Shared>,
    stages: Vec<Stage>,
    /// The senders of both channels. They are held only while stages are started, so the channels close when the last
    /// one ends. Nothing is sent on `ended`.
    senders: Option<(Sender<Update>, Sender<()>)>,
    updates: Receiver<Update>,
    ended: Receiver<()>,
    gathers_until: Instant,
    status: Status,
    /// Each user's counts, and the BER prediction, at the last reset.
    zero: (Vec<Counts>, Prediction, Vec<DetectorCounts>),
    host: HostWatch,
    losses: LossWatch,
    motion: Motion,
    /// The last scheme that the status showed, with its dimensions.
    shape: Option<(SchemeConfig, Shape)>,
    /// The name of the first stage that was abandoned as hung.
    hung: Option<&'static str>,
    carries_data: bool,
    cores: usize,
}

impl Run {
    pub(crate) fn new(link: &LinkConfig, transmitters: Option<&Multiplex>) -> Self {
        let (sender, updates) = crossbeam_channel::bounded(UPDATES_WAITING);
        // A wait on a channel with room would first yield a few times, and each return would stop a stage.
        let (running, ended) = crossbeam_channel::bounded(0);
        let scheme = transmitters.map(|transmitters| transmitters.members()[0].scheme().clone());
        Self {
            shared: Arc::new(Shared::new(Controls::new(link.interrupt.clone()))),
            stages: Vec::new(),
            senders: Some((sender, running)),
            updates,
            ended,
            gathers_until: Instant::now(),
            status: Status {
                sample_rate_hz: link.waveform.sample_rate_hz,
                scheme,
                ofdm: link.transmit.ofdm,
                switching: link.transmit.switching,
                ..Status::default()
            },
            zero: Default::default(),
            host: HostWatch::default(),
            losses: LossWatch::new(
                transmitters.is_some() && link.transmit.csi == CsiPath::Reciprocity && !link.transmit.calibration,
            ),
            motion: Motion::default(),
            shape: None,
            hung: None,
            carries_data: link.input.is_some() || link.output.is_some(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
        }
    }

    /// Marks the run as simulated, and sets its SNR.
    pub(crate) fn simulate_at(&mut self, snr_db: f64) {
        self.status.simulated_snr_db = Some(snr_db);
        self.set_snr_db(snr_db);
    }

    /// Starts a stage. If it fails or panics, the whole run stops.
    pub(crate) fn spawn(
        &mut self,
        name: &'static str,
        work: impl FnOnce(&mut Context) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (updates, running) =
            self.senders.clone().ok_or_else(|| Error::Run("the run has already begun".to_owned()))?;
        let cpu_nanoseconds = Arc::<AtomicU64>::default();
        let mut context = Context {
            shared: self.shared.clone(),
            sample_rate_hz: self.status.sample_rate_hz,
            updates,
            cpu_nanoseconds: cpu_nanoseconds.clone(),
            last_update: None,
        };
        let body = move || {
            let result = catch_unwind(AssertUnwindSafe(|| work(&mut context)));
            let result =
                result.unwrap_or_else(|_| Err(Error::Run(format!("the {name} stage stopped on an internal error"))));
            if result.is_err() {
                context.shared.controls.stop();
            }
            context.note_cpu_time();
            drop(running);
            (context.last_update, result)
        };
        let thread = spawn(name, body)?;
        self.stages.push(Stage { name, watchdog: None, thread, cpu_nanoseconds });
        Ok(())
    }

    /// Starts a stage that calls a driver. It is abandoned if its heartbeat stops.
    ///
    /// If it `is_one_users`, its failure is reported only at the end, so that the other users are still served.
    pub(crate) fn spawn_watched(
        &mut self,
        name: &'static str,
        heartbeat: Arc<Heartbeat>,
        is_one_users: bool,
        work: impl FnOnce(&mut Context) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        self.spawn(name, move |context| match work(context) {
            Err(error) if is_one_users => {
                tracing::warn!("{error}; the other users go on");
                if let Ok(mut failure) = context.shared.user_failure.lock() {
                    failure.get_or_insert(error);
                }
                Ok(())
            }
            result => result,
        })?;
        self.stages.last_mut().into_iter().for_each(|stage| stage.watchdog = Some(Watchdog::new(heartbeat.clone())));
        Ok(())
    }

    /// Starts a pool that decodes the receivers' frames, if they are to have more than one thread.
    pub(crate) fn spawn_decoders(
        &mut self,
        receivers: &mut [crate::rx::Receiver],
        receive_threads: usize,
    ) -> Result<()> {
        if receive_threads == 1 {
            return Ok(());
        }
        let (queues, workers) = pool(receivers.len(), receive_threads - 1);
        receivers.iter_mut().zip(queues).for_each(|(receiver, queue)| receiver.set_decode_queue(Box::new(queue)));
        workers.into_iter().try_for_each(|worker| self.spawn("decode", |context| worker.run(context)))
    }

    /// Gives each receiver a thread for a user's detector, which it then never waits for.
    pub(crate) fn spawn_deferred_decoders(
        &mut self,
        receivers: &mut [crate::rx::Receiver],
        sample_rate_hz: f64,
    ) -> Result<()> {
        for receiver in receivers {
            let (queue, worker) = deferral(sample_rate_hz);
            receiver.set_decode_queue(Box::new(queue));
            self.spawn("decode", |context| worker.run(context))?;
        }
        Ok(())
    }

    /// Gives each scheme that a user's function precodes a thread for it.
    pub(crate) fn spawn_precoders(&mut self, transmitters: &mut Multiplex) -> Result<()> {
        let sample_rate_hz = transmitters.interface().waveform.sample_rate_hz;
        for member in transmitters.members_mut().iter_mut().filter(|member| member.scheme().precoder_function.is_some())
        {
            let frame_seconds = member.payload_frame_samples() as f64 / sample_rate_hz;
            let (queue, worker) = threaded_precoder(member.scheme().clone(), frame_seconds);
            member.set_precoder_queue(Box::new(queue));
            self.spawn("precode", |_| worker.run())?;
        }
        Ok(())
    }

    /// Detaches any stage that has hung in a driver, and tells the others to end. Returns whether any is still running.
    fn supervise(&mut self) -> bool {
        self.stages.retain_mut(|stage| {
            let is_hung = !stage.thread.is_finished() && stage.watchdog.as_mut().is_some_and(Watchdog::look);
            if is_hung {
                self.hung.get_or_insert(stage.name);
                self.shared.controls.abandon();
            }
            !is_hung
        });
        self.stages.iter().any(|stage| !stage.thread.is_finished())
    }

    /// Waits for the next update. Returns `Disconnected` once every stage has ended or hung.
    fn next_update(&mut self, timeout: Duration) -> Result<Update, RecvTimeoutError> {
        self.senders = None;
        let update = self.updates.try_recv().or_else(|_| {
            let deadline = Instant::now() + timeout.min(LOOK_INTERVAL);
            let _ = self.ended.recv_deadline(self.gathers_until.min(deadline));
            self.updates.recv_deadline(deadline).inspect(|_| self.gathers_until = Instant::now() + GATHER)
        });
        let is_running = self.supervise();
        if is_running || update.is_ok() {
            update
        } else {
            self.updates.try_recv().or(Err(RecvTimeoutError::Disconnected))
        }
    }

    fn wait_for_stages(&mut self) {
        loop {
            match self.next_update(LOOK_INTERVAL) {
                Ok(update) => _ = self.absorb(&update),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// Waits up to `timeout` for a status update, which comes about every 0.1 s of air time.
    ///
    /// Returns the latest status either way, or `None` once the run has ended.
    pub fn next_status(&mut self, timeout: Duration) -> Option<Status> {
        let started = Instant::now();
        loop {
            match self.next_update(timeout.saturating_sub(started.elapsed())) {
                Ok(update) if self.absorb(&update) => return Some(self.snapshot(false)),
                Err(RecvTimeoutError::Timeout) if started.elapsed() >= timeout => return Some(self.snapshot(false)),
                Err(RecvTimeoutError::Disconnected) => return None,
                _ => {}
            }
        }
    }

    /// Asks the run to end. Frames already sent are still received.
    pub fn stop(&self) {
        self.shared.controls.stop();
    }

    /// Changes the simulator's SNR, within ±200 dB. It has no effect on a radio.
    pub fn set_snr_db(&mut self, snr_db: f64) {
        if let Some(setting) = self.status.simulated_snr_db.as_mut().filter(|_| !snr_db.is_nan()) {
            *setting = snr_db.clamp(-MAX_SNR_DB, MAX_SNR_DB);
            self.shared.controls.set_snr_db(*setting);
        }
    }

    /// Starts the counts of frames and bits again from zero.
    pub fn reset_counts(&mut self) {
        self.zero = (self.status.users.clone(), self.status.prediction, self.status.detectors.clone());
    }

    /// Waits for the run to end, by itself or after [`Self::stop`].
    pub fn finish(mut self) -> Outcome {
        self.wait_for_stages();
        let mut errors = Vec::from_iter(self.shared.controls.driver_abort().or(self.hung.map(hung_error)));
        let mut cpu_times = Vec::new();
        if let Some(transmit) = self.status.transmit.as_mut().filter(|_| self.hung.is_some()) {
            transmit.frames = self.shared.frames_sent.load(Ordering::Relaxed);
        }
        for Stage { thread, cpu_nanoseconds, .. } in std::mem::take(&mut self.stages) {
            if let Ok((last_update, result)) = thread.join() {
                last_update.inspect(|update| _ = self.absorb(update));
                errors.extend(result.err());
            }
            cpu_times.push(cpu_nanoseconds);
        }
        errors.extend(self.shared.user_failure.lock().ok().and_then(|mut failure| failure.take()));
        // An `Error::Run`, such as an incomplete transfer, may result from another failure, so the other is reported.
        let error = errors.into_iter().min_by_key(|error| matches!(error, Error::Run(_)));
        // The frames that were under way when a radio failed were not lost to the channel.
        if matches!(error, Some(Error::Radio(_))) {
            for (counts, overdue) in self.status.users.iter_mut().zip(&self.status.frames_overdue) {
                counts.frames_damaged = (counts.frames_damaged + overdue).min(counts.frames_lost);
            }
        }
        let headroom = self.headroom(cpu_times.iter());
        Outcome { status: Status { headroom, ..self.snapshot(true) }, error }
    }

    /// Merges an update into the status. Returns whether the update advanced the air time.
    fn absorb(&mut self, update: &Update) -> bool {
        self.status.transmit = update.transmit.or(self.status.transmit);
        if let Some(status) = &update.status {
            self.motion = update.motion;
            let Status { transmit, simulated_snr_db, .. } = self.status;
            let ofdm = if status.scheme.is_some() { status.ofdm } else { self.status.ofdm };
            let switching = if status.scheme.is_some() { status.switching } else { self.status.switching };
            let scheme = status.scheme.clone().or(self.status.scheme.take());
            self.status = Status { transmit, simulated_snr_db, scheme, ofdm, switching, ..Status::clone(status) };
        }
        update.status.is_some()
    }

    fn snapshot(&mut self, whole_run: bool) -> Status {
        let mut status = self.status.clone();
        status.users.iter_mut().zip(&self.zero.0).for_each(|(counts, &zero)| *counts = *counts - zero);
        status.users.iter().for_each(|&counts| status.counts += counts);
        status.detectors.iter_mut().for_each(|counts| counts.subtract(&self.zero.2));
        let prediction = status.prediction.since(&self.zero.1);
        status.ber_predicted = prediction.ber();
        status.gap_db = status.counts.channel_ber().and_then(|ber| prediction.gap_db(ber));
        status.delivered_bytes = self.carries_data.then(|| self.shared.delivered_bytes.load(Ordering::Relaxed));
        status.radio = self.shared.telemetry.events();
        status.radio_state = self.shared.telemetry.state();
        status.radios = self.shared.telemetry.radios();
        (status.bits_per_use, status.index_share) = self.bit_shares(&status).unzip();
        // A radio that is out of step is missing from the sounding.
        if !whole_run && status.radios.iter().any(|radio| radio.offset_samples.is_none()) {
            status.findings.retain(|finding| finding.cause != Cause::DeadPort);
        }
        if let Some(finding) = diagnose_array(&status.radios) {
            // Radios that drift apart give every other symptom too.
            status.findings = vec![finding];
        } else if let Some(finding) = self.host.diagnose(&status, whole_run) {
            status.findings.insert(0, finding);
        }
        if let Some(finding) = diagnose_functions(&status) {
            // A transmitter that waits for its precoder looks like one that waits for reports.
            status.findings.retain(|finding| finding.cause != Cause::NoFeedback);
            status.findings.insert(0, finding);
        }
        self.losses.complete(&mut status, &self.motion, whole_run);
        if let Ok(mut findings) = self.shared.findings.lock() {
            findings.clone_from(&status.findings);
        }
        status.causes = status.findings.iter().map(|finding| finding.cause).collect();
        let sentences = Vec::from_iter(status.findings.iter().map(|finding| finding.sentence.as_str()));
        status.diagnosis = (!sentences.is_empty()).then(|| sentences.join("; also, "));
        status.headroom = self.headroom(self.stages.iter().map(|stage| &stage.cpu_nanoseconds));
        status
    }

    /// Returns the scheme's bits for each channel use, and the share of them that its index carries.
    fn bit_shares(&mut self, status: &Status) -> Option<(f64, f64)> {
        let scheme = status.scheme.as_ref()?;
        // Building a scheme can take long, so its shape is kept.
        if self.shape.as_ref().is_none_or(|(known, _)| known != scheme) {
            self.shape = Some((scheme.clone(), *scheme.build().ok()?.scheme.shape()));
        }
        let (_, shape) = self.shape.as_ref()?;
        let dwell_codewords = status.switching.map_or(1, |switching| switching.dwell_codewords);
        Some((shape.total_bits_per_use(dwell_codewords), shape.index_share(dwell_codewords)))
    }

    /// Returns how many times faster than real time the run could go. The busiest stage sets the limit, or all the
    /// stages together if there are too few cores.
    fn headroom<'a>(&self, cpu_nanoseconds: impl Iterator<Item = &'a Arc<AtomicU64>>) -> Option<f64> {
        let seconds = cpu_nanoseconds.map(|time| time.load(Ordering::Relaxed) as f64 * 1e-9);
        let (busiest, total) = seconds.fold((0.0, 0.0), |(busiest, total), time| (time.max(busiest), total + time));
        let needed = busiest.max(total / self.cores as f64);
        (needed > 0.0 && self.status.samples > 0).then(|| self.status.air_seconds / needed)
    }
}

fn hung_error(stage: &str) -> Error {
    Error::Radio(format!(
        "a call to its driver on the {stage} thread has not returned for {} s; check that it has stopped transmitting, and \
         cycle its power",
        HUNG.as_secs()
    ))
}

impl std::fmt::Debug for Run {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Run").field("status", &self.status).finish_non_exhaustive()
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.stop();
        self.wait_for_stages();
        self.stages.drain(..).for_each(|stage| drop(stage.thread.join()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::context::Context;

    #[test]
    fn a_stage_that_panics_ends_the_run_with_an_error() {
        let mut run = Run::new(&LinkConfig::default(), None);
        let wait_for_stop = |context: &mut Context| {
            while !context.shared.controls.is_stopping() {
                std::thread::yield_now();
            }
            Ok(())
        };
        run.spawn("patient", wait_for_stop).unwrap();
        run.spawn("faulty", |_| panic!("on purpose")).unwrap();
        while run.next_status(Duration::from_secs(60)).is_some() {}
        assert!(run.finish().error.unwrap().to_string().contains("faulty"));
    }
}
