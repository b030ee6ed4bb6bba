//! The frame observers: recording, channel export and data delivery.

pub mod create;
pub mod delivery;
pub mod evidence;
pub mod export;
pub mod observer;
pub mod recorder;
pub mod trace;
