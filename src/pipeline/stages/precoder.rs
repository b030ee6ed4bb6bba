//! Runs a user's precoder on a thread of its own, so that a radio never waits for it.
//!
//! A frame waits briefly for its precoder. If that takes longer, a later frame uses it, and the transmitter only sounds
//! the channel in between.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use crate::dsp::matrices::Matrices;
use crate::error::Result;
use crate::scheme::{CsiBatch, SchemeConfig};
use crate::tx::{Precoded, PrecoderQueue};

/// A frame waits for its precoder for this share of its own length, and for no longer than the least transmit lead.
const WAIT_SHARE: f64 = 0.25;
const LONGEST_WAIT_SECONDS: f64 = 2e-3;

struct Job {
    channel: Matrices,
    noise_variance: f32,
    seed: u64,
    sounded_at: u64,
}

pub struct ThreadedPrecoder {
    jobs: Sender<Job>,
    results: Receiver<Precoded>,
    is_busy: bool,
    wait: Duration,
}

/// It ends once its queue has been dropped.
pub struct PrecoderWorker {
    scheme: SchemeConfig,
    jobs: Receiver<Job>,
    results: Sender<Precoded>,
}

pub fn threaded_precoder(scheme: SchemeConfig, frame_seconds: f64) -> (ThreadedPrecoder, PrecoderWorker) {
    let (job_sender, jobs) = crossbeam_channel::bounded(1);
    let (results, result_receiver) = crossbeam_channel::bounded(1);
    let wait = Duration::from_secs_f64((WAIT_SHARE * frame_seconds).min(LONGEST_WAIT_SECONDS));
    let queue = ThreadedPrecoder { jobs: job_sender, results: result_receiver, is_busy: false, wait };
    (queue, PrecoderWorker { scheme, jobs, results })
}

impl PrecoderWorker {
    pub fn run(self) -> Result<()> {
        let mut scheme = self.scheme.build()?.scheme;
        let shape = *scheme.shape();
        for Job { channel, noise_variance, seed, sounded_at } in self.jobs {
            let mut matrix = Matrices::zeros(channel.items(), shape.ports, shape.streams);
            scheme.precode(&CsiBatch { channel: &channel, noise_variance, seed }, &mut matrix);
            scheme.take_failure()?;
            // A transmitter that has ended waits for no result.
            let _ = self.results.send(Precoded { matrix, sounded_at });
        }
        Ok(())
    }
}

impl PrecoderQueue for ThreadedPrecoder {
    fn precode(&mut self, csi: &CsiBatch, sounded_at: u64) -> Option<Precoded> {
        let earlier = self.results.try_recv().ok();
        if self.is_busy && earlier.is_none() {
            return None;
        }
        let job = Job { channel: csi.channel.clone(), noise_variance: csi.noise_variance, seed: csi.seed, sounded_at };
        // A worker that has failed has stopped the run.
        let _ = self.jobs.try_send(job);
        let newest = self.results.recv_timeout(self.wait).ok();
        self.is_busy = newest.is_none();
        newest.or(earlier)
    }
}
