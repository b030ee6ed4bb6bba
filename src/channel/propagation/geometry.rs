//! Channel models computed from the positions of the antennas.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::channel::config::channel::{ChannelConfig, ChannelModel, LosMatrix};
use crate::channel::config::standard::StandardProfile;
use crate::dsp::signal::widen;
use crate::dsp::{amplitude_ratio, power_ratio};

/// The size of the RSM paper's room, and the centres of its two arrays, which lie along x.
/// The paper gives no size, so this one is chosen to fit its coordinates.
const ROOM_METRES: [f64; 3] = [5.0, 5.0, 3.0];
const TRANSMITTER_METRES: [f64; 3] = [2.5, 0.1, 2.5];
const RECEIVER_METRES: [f64; 3] = [2.5, 4.9, 1.0];
const MOST_REFLECTIONS: i32 = 2;
const REFLECTION_DB: f64 = -10.0;
const LIGHT_METRES_PER_SECOND: f64 = 299_792_458.0;

fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

impl ChannelConfig {
    /// Returns the gain and the delay in seconds of each path of one matrix entry, by the method of images.
    pub(crate) fn room_paths(&self, entry: usize, rows: usize, ports: usize) -> impl Iterator<Item = (Complex64, f64)> {
        let direct = distance(TRANSMITTER_METRES, RECEIVER_METRES);
        let (mut receiver, mut transmitter) = (RECEIVER_METRES, TRANSMITTER_METRES);
        let [across_rx, across_tx] = self.offsets_metres(direct, entry, rows, ports);
        (receiver[0], transmitter[0]) = (receiver[0] + across_rx, transmitter[0] + across_tx);
        let steps = || -MOST_REFLECTIONS..=MOST_REFLECTIONS;
        let rooms = steps().flat_map(move |x| steps().flat_map(move |y| steps().map(move |z| [x, y, z])));
        rooms
            .map(|room| (room, room.iter().map(|steps| steps.abs()).sum::<i32>()))
            .filter(|&(_, reflections)| reflections <= MOST_REFLECTIONS)
            .map(move |(room, reflections)| {
                // Every other copy of the room is a mirror image.
                let within = |axis: usize| {
                    if room[axis] % 2 == 0 { transmitter[axis] } else { ROOM_METRES[axis] - transmitter[axis] }
                };
                let length = distance(
                    std::array::from_fn(|axis| f64::from(room[axis]) * ROOM_METRES[axis] + within(axis)),
                    receiver,
                );
                (
                    self.ray(direct, length) * (-amplitude_ratio(REFLECTION_DB)).powi(reflections),
                    length / LIGHT_METRES_PER_SECOND,
                )
            })
    }

    /// Returns the row-major mean of a flat channel, and the amplitude of the scattered component added to it.
    pub(crate) fn mean_and_scatter(&self, rows: usize, ports: usize) -> (Vec<Complex64>, f64) {
        let all = |value: Complex64| vec![value; rows * ports];
        if let Some(trace) = &self.trace {
            return (trace.first_at_carrier().into_iter().map(widen).collect(), 0.0);
        }
        match (&self.matrix, self.model) {
            (Some(matrix), _) => (matrix.entries().to_vec(), 0.0),
            (None, ChannelModel::Awgn) => (all(Complex64::ONE), 0.0),
            (None, ChannelModel::Room) => (
                (0..rows * ports)
                    .map(|entry| self.room_paths(entry, rows, ports).map(|(gain, _)| gain).sum())
                    .collect(),
                0.0,
            ),
            (None, ChannelModel::Rayleigh | ChannelModel::Nakagami | ChannelModel::Tdl) => (all(Complex64::ZERO), 1.0),
            (None, ChannelModel::Los) => (self.line_of_sight(rows, ports), 0.0),
            (None, _) => {
                let scatter_power = self
                    .standard_profile()
                    .map_or(1.0 / (1.0 + power_ratio(self.k_factor_db)), StandardProfile::scatter_share);
                let steady =
                    self.line_of_sight(rows, ports).into_iter().map(|entry| entry * (1.0 - scatter_power).sqrt());
                (steady.collect(), scatter_power.sqrt())
            }
        }
    }

    /// Returns the line-of-sight matrix: ones, or equation 2 of the RSM paper, with its amplitude corrected to D/d.
    fn line_of_sight(&self, rows: usize, ports: usize) -> Vec<Complex64> {
        if self.los_matrix == Some(LosMatrix::Ones) {
            return vec![Complex64::ONE; rows * ports];
        }
        let distance = self.distance_metres;
        let entry = |entry: usize| {
            let [across_rx, across_tx] = self.offsets_metres(distance, entry, rows, ports);
            self.ray(distance, distance.hypot(across_rx - across_tx))
        };
        (0..rows * ports).map(entry).collect()
    }

    /// Returns the offsets of an entry's receive and transmit antennas from the centres of their arrays.
    fn offsets_metres(&self, distance: f64, entry: usize, rows: usize, ports: usize) -> [f64; 2] {
        let orthogonal = (distance * self.wavelength_metres / rows.max(ports) as f64).sqrt();
        let spacing = self.spacing_metres.unwrap_or(orthogonal);
        [(entry / ports, rows), (entry % ports, ports)]
            .map(|(antenna, count)| (antenna as f64 - (count - 1) as f64 / 2.0) * spacing)
    }

    /// Returns the complex gain of a path, with its amplitude relative to a path of length `distance`.
    fn ray(&self, distance: f64, length: f64) -> Complex64 {
        Complex64::from_polar(distance / length, -TAU * (length / self.wavelength_metres).fract())
    }
}
