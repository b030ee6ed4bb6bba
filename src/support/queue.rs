//! A bounded lock-free queue between two threads, whose items are recycled rather than allocated.
//!
//! Sending swaps a full item for a spare one, and receiving swaps it back. Items travel through
//! `ringbuf` rings. An idle end sleeps on a channel of capacity one, through which the other end wakes it.

use std::time::Duration;

use crossbeam_channel as bell;
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// A sender that has filled the queue sleeps until half of it is free, or this many items. Each wake takes as long as
/// receiving a short block.
const MOST_SPARES_BEFORE_WAKE: usize = 8;

/// The error returned when the other end of the queue has been dropped.
#[derive(Debug, PartialEq, Eq)]
pub struct Closed;

/// One end of the queue, which pops from one ring and pushes to the other.
struct End<T> {
    take: HeapCons<T>,
    give: HeapProd<T>,
    ring: bell::Sender<()>,
    listen: bell::Receiver<()>,
    /// The items that must be waiting for the other end before it is woken.
    wake_items: usize,
}

impl<T> End<T> {
    fn try_swap(&mut self, item: &mut T) -> bool {
        let Some(taken) = self.take.try_pop() else { return false };
        // The push cannot fail, since each ring has room for every item.
        let _ = self.give.try_push(std::mem::replace(item, taken));
        if self.give.occupied_len() >= self.wake_items {
            let _ = self.ring.try_send(());
        }
        true
    }

    fn swap(&mut self, item: &mut T) -> Result<(), Closed> {
        while !self.try_swap(item) {
            if self.listen.recv().is_err() {
                return if self.try_swap(item) { Ok(()) } else { Err(Closed) };
            }
        }
        Ok(())
    }

    fn swap_within(&mut self, item: &mut T, timeout: Duration) -> Result<bool, Closed> {
        while !self.try_swap(item) {
            match self.listen.recv_timeout(timeout) {
                Ok(()) => {}
                Err(bell::RecvTimeoutError::Timeout) => return Ok(false),
                Err(bell::RecvTimeoutError::Disconnected) => return self.try_swap(item).then_some(true).ok_or(Closed),
            }
        }
        Ok(true)
    }
}

pub struct Sender<T>(End<T>);
pub struct Receiver<T>(End<T>);

/// Creates a queue that holds up to `depth` items.
pub fn bounded<T: Default>(depth: usize) -> (Sender<T>, Receiver<T>) {
    bounded_with(depth, T::default)
}

/// The same, with a function that makes the spare items.
pub fn bounded_with<T>(depth: usize, spare: impl FnMut() -> T) -> (Sender<T>, Receiver<T>) {
    let (give_full, take_full) = HeapRb::new(depth).split();
    let (mut give_spare, take_spare) = HeapRb::new(depth).split();
    give_spare.push_iter(std::iter::repeat_with(spare).take(depth));
    let ((ring_full, listen_full), (ring_spare, listen_spare)) = (bell::bounded(1), bell::bounded(1));
    (
        Sender(End { take: take_spare, give: give_full, ring: ring_full, listen: listen_spare, wake_items: 1 }),
        Receiver(End {
            take: take_full,
            give: give_spare,
            ring: ring_spare,
            listen: listen_full,
            wake_items: depth.div_ceil(2).min(MOST_SPARES_BEFORE_WAKE),
        }),
    )
}

impl<T> Sender<T> {
    /// Sends the item, waiting for room, and leaves a recycled item in its place.
    pub fn send(&mut self, item: &mut T) -> Result<(), Closed> {
        self.0.swap(item)
    }

    /// Sends the item, or returns `false` if the queue is still full after `timeout`.
    pub fn send_within(&mut self, item: &mut T, timeout: Duration) -> Result<bool, Closed> {
        self.0.swap_within(item, timeout)
    }

    /// Sends the item without waiting, or returns `false` if the queue is full.
    pub fn try_send(&mut self, item: &mut T) -> bool {
        self.0.try_swap(item)
    }
}

impl<T> Receiver<T> {
    /// Waits for an item. Items sent before the sender was dropped are still delivered.
    pub fn receive(&mut self, item: &mut T) -> Result<(), Closed> {
        self.0.swap(item)
    }

    /// Receives an item, or returns `false` if none arrives within `timeout`.
    pub fn receive_within(&mut self, item: &mut T, timeout: Duration) -> Result<bool, Closed> {
        self.0.swap_within(item, timeout)
    }

    /// Receives an item without waiting, or returns `false` if the queue is empty.
    pub fn try_receive(&mut self, item: &mut T) -> bool {
        self.0.try_swap(item)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delivers_everything_in_order_and_then_closes() {
        let (mut sender, mut receiver) = bounded::<u32>(2);
        let producer = std::thread::spawn(move || (1..=20_000).for_each(|mut n| sender.send(&mut n).unwrap()));
        let mut item = 0;
        let received = std::iter::from_fn(|| receiver.receive(&mut item).ok().map(|()| item));
        assert!(received.eq(1..=20_000));
        producer.join().unwrap();
    }

    #[test]
    fn a_sender_does_not_wait_for_a_receiver_that_has_gone() {
        let (mut sender, receiver) = bounded::<u32>(1);
        assert!(sender.try_send(&mut 1) && !sender.try_send(&mut 2));
        drop(receiver);
        assert_eq!(sender.send(&mut 2), Err(Closed));
    }
}
