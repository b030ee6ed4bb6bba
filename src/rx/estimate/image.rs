//! Estimates each transmit chain's IQ image from the sounding, so that the transmitter can cancel it.
//!
//! A chain sends x + b x*, and both terms cross the same channel. The conjugate of the sounding looks like noise to the
//! channel estimate, so its share of what that estimate leaves gives b.

use num_complex::{Complex32, Complex64};

use crate::csi::Images;
use crate::dsp::signal::narrow;
use crate::frame::format::Content;
use crate::frame::header::{Header, SESSIONS};

/// An image is reported once its power is this many times that of its estimate's error, which chance does once in 1e7.
const BELIEVED: f64 = 16.0;
/// A weaker image than this, −50 dBc, harms no constellation.
const LEAST_POWER: f64 = 1e-5;
/// Without a CFO, the receiver's own image passes for the transmitter's. So the front end first gets this many payloads.
const SETTLING_FRAMES: u32 = 3;
/// An average starts again after this many frames, so that it follows a drift.
const LONGEST_AVERAGE_FRAMES: u32 = 128;

/// The sums of a least-squares fit of b, each term divided by its noise variance. The error variance is 1 / `energy`.
#[derive(Clone, Copy, Debug, Default)]
pub struct ImageReading {
    product: Complex64,
    energy: f64,
}

impl ImageReading {
    /// Adds the product of some residuals with the image that b = 1 would leave in them, and that image's energy.
    pub fn add(&mut self, product: Complex64, energy: f64, noise_variance: f64) {
        if (energy / noise_variance).is_normal() && product.is_finite() {
            self.product += product / noise_variance;
            self.energy += energy / noise_variance;
        }
    }

    fn believed(&self) -> Option<Complex32> {
        let image = self.product / self.energy;
        (image.norm_sqr() > (BELIEVED / self.energy).max(LEAST_POWER)).then(|| narrow(image))
    }
}

#[derive(Clone, Default)]
struct Average {
    chains: Vec<ImageReading>,
    first_frame_number: u16,
    frames: u32,
}

/// The readings of each session since its last report of an image.
#[derive(Default)]
pub struct ImageAverages {
    sessions: Vec<Average>,
    payloads: u32,
}

impl ImageAverages {
    /// Takes a frame's reading for each port. Returns the images once any stands out from the noise.
    pub fn add(&mut self, header: &Header, ports: &[ImageReading]) -> Option<Images> {
        if self.payloads < SETTLING_FRAMES {
            self.payloads += u32::from(header.format.content != Content::SoundingOnly);

            return None;
        }
        self.sessions.resize(SESSIONS as usize, Average::default());
        let average = &mut self.sessions[usize::from(header.session)];
        let chains = if header.format.switching.is_some() { 1 } else { ports.len() };
        if average.frames.is_multiple_of(LONGEST_AVERAGE_FRAMES) || average.chains.len() != chains {
            average.chains.clear();
            average.chains.resize(chains, ImageReading::default());
            average.first_frame_number = header.frame_number;
            average.frames = 0;
        }
        for (port, reading) in ports.iter().enumerate() {
            average.chains[port % chains].add(reading.product, reading.energy, 1.0);
        }
        average.frames += 1;
        average.chains.iter().find_map(ImageReading::believed)?;
        average.frames = 0;
        let chains = average.chains.iter().map(|chain| chain.believed().unwrap_or_default()).collect();
        Some(Images { first_frame_number: average.first_frame_number, chains })
    }
}
