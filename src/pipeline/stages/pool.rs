//! A pool of threads that detect and decode frames, behind the receiver's ordinary decode queue.

use std::collections::VecDeque;

use crossbeam_channel::{Receiver, Sender, TryRecvError};

use super::timer::StatusTimer;
use crate::error::{Error, Result};
use crate::pipeline::context::Context;
use crate::rx::{DecodeQueue, DecodedFrame, DemodulatedFrame, Event, FrameDecoder};

type Reply = Result<Event<DecodedFrame>>;
type Job = (Event<DemodulatedFrame>, Sender<Reply>);

/// One receiver's way into the pool. Each event has its own reply channel, and the replies are read in order.
pub struct PoolQueue {
    jobs: Sender<Job>,
    replies: VecDeque<Receiver<Reply>>,
}

/// One thread of the pool. It ends once every queue has been dropped.
pub struct PoolWorker {
    jobs: Receiver<Job>,
}

/// Creates a pool. Each receiver limits its events in flight, which bounds the jobs that can wait.
pub fn pool(receivers: usize, threads: usize) -> (Vec<PoolQueue>, Vec<PoolWorker>) {
    // Unlike a bounded channel, this one drops its jobs once the last worker has gone, so nobody waits for them.
    let (sender, jobs) = crossbeam_channel::unbounded();
    let queues = (0..receivers).map(|_| PoolQueue { jobs: sender.clone(), replies: VecDeque::new() });
    let workers = (0..threads).map(|_| PoolWorker { jobs: jobs.clone() });
    (queues.collect(), workers.collect())
}

impl PoolWorker {
    pub fn run(self, context: &Context) -> Result<()> {
        let mut decoder = FrameDecoder::new();
        let mut timer = StatusTimer::new(context.sample_rate_hz);
        for (event, reply) in self.jobs {
            if let Event::Frame(frame) = &event
                && timer.is_due(frame.location.origin.max(0) as u64)
            {
                context.note_cpu_time();
            }
            // A receiver that has ended waits for no reply.
            let _ = reply.send(event.map_frame(|frame| decoder.decode(frame)));
        }
        Ok(())
    }
}

impl DecodeQueue for PoolQueue {
    fn push(&mut self, event: Event<DemodulatedFrame>) {
        let (sender, reply) = crossbeam_channel::bounded(1);
        self.replies.push_back(reply);
        // If no worker is left, the job is dropped, and `pop` reports that.
        let _ = self.jobs.send((event, sender));
    }

    fn pop(&mut self, must_finish: bool) -> Option<Reply> {
        let oldest = self.replies.front()?;
        let reply = match oldest.try_recv() {
            Err(TryRecvError::Empty) if must_finish => oldest.recv().ok(),
            Err(TryRecvError::Empty) => return None,
            ready => ready.ok(),
        };
        self.replies.pop_front();
        Some(reply.unwrap_or_else(|| Err(Error::Run("the decode stage stopped on an internal error".to_owned()))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start_time(reply: Option<Reply>) -> Option<i64> {
        if let Some(Ok(Event::Start(time))) = reply { Some(time) } else { None }
    }

    #[test]
    fn events_that_finish_in_reverse_come_out_in_order() {
        let (mut queues, workers) = pool(1, 1);
        (0..5).for_each(|time| queues[0].push(Event::Start(time)));
        for (event, reply) in Vec::from_iter(workers[0].jobs.try_iter()).into_iter().rev() {
            assert!(queues[0].pop(false).is_none());
            reply.send(event.map_frame(|frame| FrameDecoder::new().decode(frame))).unwrap();
        }
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| start_time(queues[0].pop(false)))), [0, 1, 2, 3, 4]);
    }

    #[test]
    fn a_worker_that_panics_fails_every_receiver_and_hangs_none() {
        let (mut queues, mut workers) = pool(2, 1);
        queues.iter_mut().for_each(|queue| queue.push(Event::BadHeader));
        let worker = workers.remove(0);
        let thread = std::thread::spawn(move || {
            let _job = worker.jobs.recv();
            panic!("on purpose");
        });
        assert!(queues.iter_mut().rev().all(|queue| matches!(queue.pop(true), Some(Err(Error::Run(_))))));
        assert!(thread.join().is_err());
    }
}
