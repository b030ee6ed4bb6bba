//! A channel as a list of rays, each with a delay and a gain that may fade.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::nakagami::Nakagami;
use crate::channel::config::channel::{ChannelConfig, ChannelModel};
use crate::channel::config::simulator::SimulatorConfig;
use crate::channel::config::standard::LINE_OF_SIGHT_DOPPLER;
use crate::channel::impairments::chains::{CHAIN_DELAY_SAMPLES, Mismatch};
use crate::channel::measured::player::TracePlayer;
use crate::channel::measured::trace::ChannelTrace;
use crate::channel::wiring::Wiring;
use crate::dsp::lanes::*;
use crate::dsp::mixer::phasor;
use crate::dsp::noise::{derive_seed, uniform};
use crate::dsp::signal::narrow;
use crate::error::{Result, require, require_range};

/// The number of sinusoids summed for each fading gain. The probability of a deep fade is then within 2% of Rayleigh's.
const WAVES: usize = 2 * LANES;

/// The number of taps in `tdl`, and their spacing in units of the decay constant.
/// They span 30 dB, and are not aligned with the sample grid.
const TDL_TAPS: u32 = 16;
const TDL_SPACING: f64 = 0.46;
const DEFAULT_DELAY_SPREAD_SECONDS: f64 = 100e-9;
const MAX_DELAY_SPREAD_SYMBOLS: f64 = 64.0;
/// The most fading weights over all users, which take 768 MiB.
/// With correlation, each tap of each entry has a weight for that tap of every other entry.
const MAX_WEIGHTS: usize = 1 << 26;

/// The most taps of a measured channel, over all its entries.
const MAX_MEASURED_TAPS: usize = 1 << 20;
/// The phase change assumed between measurements of a trace, in cycles. It gives 40 gain updates per interval.
const TURNS_PER_MEASUREMENT: f64 = 0.02;

/// A fading process after Clarke's model: a sum of sinusoids with random phases, arriving from all directions.
struct Fading {
    phases_turns: [f64; WAVES],
    turns_per_sample: [f64; WAVES],
}

impl Fading {
    fn new(doppler_per_sample: f64, draw: &mut impl FnMut() -> f64) -> Self {
        // Drawing one angle of arrival from each sector keeps the Doppler spectrum accurate for every seed.
        let direction = |wave: usize, within: f64| TAU / 2.0 * (wave as f64 + within) / WAVES as f64;
        Self {
            phases_turns: std::array::from_fn(|_| draw()),
            turns_per_sample: std::array::from_fn(|wave| doppler_per_sample * direction(wave, draw()).cos()),
        }
    }

    /// Returns the fading gain at a sample time. It has unit mean power.
    fn at(&self, sample: f64) -> Complex32 {
        vectorized!(simd => {
            let mut turns = [0.0; WAVES];
            for ((turns, phase), rate) in turns.iter_mut().zip(self.phases_turns).zip(self.turns_per_sample) {
                *turns = (phase + rate * sample).fract() as f32;
            }
            let sum = Cx::from_turns(load(simd, &turns)) + Cx::from_turns(load(simd, &turns[LANES..]));
            Complex32::new(sum.re.reduce_sum(), sum.im.reduce_sum()) / (WAVES as f32).sqrt()
        })
    }
}

/// One path from a port to one of this user's antennas.
pub struct Ray {
    pub antenna: usize,
    pub port: usize,
    pub delay_samples: f64,
    steady: Complex32,
    /// The index and weight of each fading process that adds to the gain.
    scatter: Vec<(u32, Complex32)>,
}

/// All the paths of one user's channel, with the fading processes or trace that vary their gains.
pub struct Rays {
    pub rays: Vec<Ray>,
    /// The largest expected power gain of any receive antenna, used to set the receive gain.
    pub strongest_row_gain: f64,
    /// The maximum Doppler shift in cycles per sample, or zero if nothing fades.
    pub doppler_per_sample: f64,
    /// The Doppler shift of the steady gains, in cycles per sample.
    steady_doppler: f64,
    processes: Vec<Fading>,
    values: Vec<Complex32>,
    nakagami: Option<Nakagami>,
    /// For a measured channel, the player that updates each ray's `steady` gain over time.
    player: Option<TracePlayer>,
    /// In the return direction, the gain that the chains give each ray, and its drift in cycles per sample.
    chains: Vec<(Complex32, f64)>,
}

impl Rays {
    /// Learns that a burst starts at this symbol, and returns whether the gains change there.
    pub fn start_burst(&mut self, symbol: u64) -> bool {
        self.player.as_mut().is_some_and(|player| player.start_burst(symbol))
    }

    /// Returns each ray's gain at a sample time.
    pub fn gains_at(&mut self, sample: f64) -> impl Iterator<Item = Complex32> {
        if let Some(player) = &mut self.player {
            self.rays.iter_mut().zip(player.taps_at(sample)).for_each(|(ray, tap)| ray.steady = tap);
        }
        self.values.clear();
        self.values.extend(self.processes.iter().map(|process| process.at(sample)));
        let scatter = |ray: &Ray| {
            let rayleigh = ray.scatter.iter().map(|&(process, weight)| self.values[process as usize] * weight).sum();
            self.nakagami.as_ref().map_or(rayleigh, |nakagami| nakagami.gain(rayleigh))
        };
        let turn = phasor(self.steady_doppler * sample);
        let mut chains = self.chains.iter().map(move |(gain, drift)| gain * phasor(drift * sample));
        let gains = self.rays.iter().map(move |ray| ray.steady * turn + scatter(ray));
        gains.map(move |gain| chains.next().map_or(gain, |chain| gain * chain))
    }

    /// Turns the channel round: the same paths, from the user's antennas to the ports, through their other chains.
    pub fn reverse(&mut self, at_ports: &[Mismatch], at_antennas: &[Mismatch], sample_rate_hz: f64) {
        for ray in &mut self.rays {
            let (port, antenna) = (at_ports[ray.port], at_antennas[ray.antenna]);
            let drift = (port.turns_per_second + antenna.turns_per_second) / sample_rate_hz;
            self.chains.push((narrow(port.gain * antenna.gain), drift));
            self.doppler_per_sample = self.doppler_per_sample.max(drift.abs());
            ray.delay_samples += 4.0 * CHAIN_DELAY_SAMPLES + port.delay_samples + antenna.delay_samples;
            (ray.port, ray.antenna) = (ray.antenna, ray.port);
        }
        let most = self.chains.iter().map(|(gain, _)| gain.norm_sqr()).fold(0.0, f32::max);
        self.strongest_row_gain *= f64::from(most) * at_antennas.len() as f64;
    }
}

fn delay_spread_seconds(channel: &ChannelConfig) -> f64 {
    channel.delay_spread_seconds.unwrap_or(if channel.is_delay_line() { DEFAULT_DELAY_SPREAD_SECONDS } else { 0.0 })
}

/// Returns the delay profile that all matrix entries share: each path's delay in seconds and its amplitude.
fn delay_profile(channel: &ChannelConfig) -> Vec<(f64, f64)> {
    let spread = delay_spread_seconds(channel);
    if !channel.is_delay_line() || spread == 0.0 {
        return vec![(0.0, 1.0)];
    }
    if let Some(profile) = channel.standard_profile() {
        return profile.taps().map(|(delay, share)| (delay * spread, share.sqrt())).collect();
    }
    let taps = || (0..TDL_TAPS).map(|tap| f64::from(tap) * TDL_SPACING);
    let mean = |power: i32| {
        taps().map(|delay| delay.powi(power) * (-delay).exp()).sum::<f64>()
            / taps().map(|delay| (-delay).exp()).sum::<f64>()
    };
    let (scale, total) = (spread / (mean(2) - mean(1).powi(2)).sqrt(), taps().map(|delay| (-delay).exp()).sum::<f64>());
    taps().map(|delay| (delay * scale, ((-delay).exp() / total).sqrt())).collect()
}

/// A live run takes this many draws from a user's model, or fewer if they would have more entries than this.
const FUNCTION_DRAWS: usize = 1 << 14;
const FUNCTION_ENTRIES: usize = 1 << 22;

/// Draws the channel of all users from the seed, and keeps the rays of one.
pub fn trace(config: &SimulatorConfig, wiring: &Wiring, seed: u64) -> Result<Rays> {
    let (Wiring { rows, ports, sample_rate_hz, .. }, channel) = (*wiring, &config.channel);
    if let Some(trace) = &channel.trace {
        return measured(trace, wiring);
    }
    if channel.function.is_some() {
        let mut drawn = config.clone();
        let draws = (FUNCTION_ENTRIES / (rows * ports)).clamp(1, FUNCTION_DRAWS);
        drawn.channel.draw_ensemble(seed, [draws, rows, ports])?;
        return trace(&drawn, wiring, seed);
    }
    let longest_spread = MAX_DELAY_SPREAD_SYMBOLS * wiring.samples_per_symbol as f64 / sample_rate_hz;
    require_range("`delay_spread` (seconds, at this `rate`)", delay_spread_seconds(channel), 0.0, longest_spread)?;
    let ((mean, scatter), profile) = (channel.mean_and_scatter(rows, ports), delay_profile(channel));
    let doppler_per_sample = if scatter > 0.0 { channel.doppler_per_sample(sample_rate_hz) } else { 0.0 };
    let roots = channel.correlation_roots(rows, ports, wiring.mirror_states)?;
    let first_entry = wiring.user * wiring.antennas() * ports;
    let entries = first_entry..first_entry + wiring.antennas() * ports;
    // These are the independent fading gains that are mixed into each tap of this user's entries.
    let sources = match &roots {
        _ if scatter == 0.0 => 0..0,
        Some(_) => 0..rows * ports,
        None => entries.clone(),
    };
    let weights = rows * ports * profile.len() * if roots.is_some() { sources.len() } else { 1 };
    require!(
        weights <= MAX_WEIGHTS,
        "correlated fading among {rows} by {ports} antennas needs {weights} weights, over the limit of {MAX_WEIGHTS}; \
         use fewer antennas, a flat channel, or no `antenna_corr`, `mirror_corr` and correlation files"
    );
    let weight = |entry: usize, source: usize| match &roots {
        Some([receive, transmit]) => {
            receive[(entry / ports, source / ports)] * transmit[(source % ports, entry % ports)]
        }
        None => f64::from(entry == source).into(),
    };

    let mut rays = Vec::new();
    for entry in entries.clone() {
        let ray = |steady: Complex64, delay_seconds: f64, scatter| Ray {
            antenna: (entry - first_entry) / ports,
            port: entry % ports,
            delay_samples: delay_seconds * sample_rate_hz,
            steady: narrow(steady),
            scatter,
        };
        if channel.uses(ChannelModel::Room) {
            rays.extend(channel.room_paths(entry, rows, ports).map(|(gain, delay)| ray(gain, delay, Vec::new())));
            continue;
        }
        for (tap, &(delay, amplitude)) in profile.iter().enumerate() {
            let weights = ((tap * sources.len()) as u32..)
                .zip(sources.clone().map(|source| narrow(amplitude * scatter * weight(entry, source))));
            rays.push(ray(
                if tap == 0 { mean[entry] } else { Complex64::ZERO },
                delay,
                weights.filter(|&(_, weight)| weight != Complex32::ZERO).collect(),
            ));
        }
    }
    let earliest = rays.iter().map(|ray| ray.delay_samples).fold(f64::MAX, f64::min);
    rays.iter_mut().for_each(|ray| ray.delay_samples -= earliest);
    let labels =
        (0..profile.len()).flat_map(|tap| sources.clone().map(move |source| (tap * rows * ports + source) as u64));
    let row_gain = |row: &[Complex64]| row.iter().map(|entry| entry.norm_sqr() + scatter.powi(2)).sum();
    Ok(Rays {
        rays,
        strongest_row_gain: mean[entries].chunks(ports).map(row_gain).fold(0.0, f64::max),
        doppler_per_sample,
        steady_doppler: channel.standard_profile().map_or(0.0, |_| LINE_OF_SIGHT_DOPPLER * doppler_per_sample),
        processes: labels
            .map(|label| Fading::new(doppler_per_sample, &mut uniform(derive_seed(seed, label))))
            .collect(),
        values: Vec::new(),
        nakagami: channel.nakagami_shape().map(Nakagami::new),
        player: None,
        chains: Vec::new(),
    })
}

/// Builds one user's rays from a measured channel, with one ray for each tap of each matrix entry.
fn measured(trace: &ChannelTrace, wiring: &Wiring) -> Result<Rays> {
    let (ports, entries) = (wiring.ports, wiring.antennas() * wiring.ports);
    let own = wiring.user * entries..(wiring.user + 1) * entries;
    let player = TracePlayer::new(trace, own, wiring.sample_rate_hz, wiring.bandwidth_hz);
    let taps = player.taps();
    require!(
        wiring.rows * ports * taps <= MAX_MEASURED_TAPS,
        "at this `rate` the trace has {taps} taps in each entry, over the limit of {MAX_MEASURED_TAPS} in all; lower `rate`"
    );
    let ray = |number: usize| Ray {
        antenna: number / taps / ports,
        port: number / taps % ports,
        delay_samples: (number % taps) as f64,
        steady: Complex32::ZERO,
        scatter: Vec::new(),
    };
    Ok(Rays {
        rays: (0..entries * taps).map(ray).collect(),
        strongest_row_gain: player.strongest_row_gain(),
        doppler_per_sample: TURNS_PER_MEASUREMENT * player.times_per_sample(),
        steady_doppler: 0.0,
        processes: Vec::new(),
        values: Vec::new(),
        nakagami: None,
        player: Some(player),
        chains: Vec::new(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_profile_has_unit_power_and_the_spread_asked_for() {
        let profile = delay_profile(&ChannelConfig {
            model: ChannelModel::Tdl,
            delay_spread_seconds: Some(3.0),
            ..Default::default()
        });
        let moment =
            |power: i32| profile.iter().map(|(delay, amplitude)| delay.powi(power) * amplitude.powi(2)).sum::<f64>();
        assert!((moment(0) - 1.0).abs() < 1e-12 && (moment(2) - moment(1).powi(2) - 9.0).abs() < 1e-9);
    }

    #[test]
    fn a_standard_channel_has_its_profile_its_correlation_and_jakes_s_autocorrelation() {
        const SEEDS: u64 = 3000;
        let wiring = Wiring {
            ports: 1,
            mirror_states: 1,
            rows: 2,
            users: 1,
            user: 0,
            chains: 1,
            switched: false,
            ports_for_each_chain: 1,
            mean_power: 1.0,
            sample_rate_hz: 2e7,
            samples_per_symbol: 2,
            bandwidth_hz: 2e7,
            samples_per_use: 1.0,
            is_wide: true,
        };
        // From TR 38.901: the number of taps, one tap's place, delay and power, and the sum of all powers.
        for (model, taps, (tap, delay, decibels), total, line_of_sight) in [
            (ChannelModel::TdlA, 23, (10, 1.8978, -6.6), 3.468, 0.0),
            (ChannelModel::TdlB, 23, (15, 1.7842, -1.9), 7.093, 0.0),
            (ChannelModel::TdlC, 24, (12, 1.2285, -5.1), 5.875, 0.0),
            (ChannelModel::TdlD, 13, (9, 7.937, -23.6), 1.076, 0.888),
            (ChannelModel::TdlE, 14, (11, 5.4524, -20.2), 1.111, 0.894),
        ] {
            let channel = ChannelConfig {
                model,
                delay_spread_seconds: Some(1e-7),
                doppler_hz: Some(20.0),
                antenna_corr: 0.5,
                ..Default::default()
            };
            let (config, mut sums) = (SimulatorConfig { channel, ..Default::default() }, [Complex32::ZERO; 3]);
            for seed in 0..SEEDS {
                let mut rays = trace(&config, &wiring, seed).unwrap();
                assert!(rays.rays.len() == 2 * taps && (rays.rays[tap].delay_samples - 2.0 * delay).abs() < 1e-9);
                let [now, later] = [0.0, 3e5].map(|time| Vec::from_iter(rays.gains_at(time)));
                let [whole_now, whole_later] = [&now, &later].map(|gains| gains[..taps].iter().sum::<Complex32>());
                let products =
                    [now[tap].norm_sqr().into(), now[tap].conj() * now[taps + tap], whole_now.conj() * whole_later];
                sums.iter_mut().zip(products).for_each(|(sum, product)| *sum += product / SEEDS as f32);
            }
            let power = (crate::dsp::power_ratio(decibels) / total) as f32;
            let jakes =
                (1.0 - line_of_sight) * libm::j0(TAU * 0.3) + Complex64::from_polar(line_of_sight, TAU * 0.7 * 0.3);
            assert!(
                (sums[0] / power - 1.0).norm() < 0.07 && (sums[1] / power - 0.5).norm() < 0.07,
                "{model}: {sums:?}"
            );
            assert!((sums[2] - narrow(jakes)).norm() < 0.07, "{model}: {sums:?}");
        }
    }

    #[test]
    fn fading_has_the_autocorrelation_of_clarkes_model() {
        let mut draw = uniform(1);
        let processes: Vec<_> = (0..4000).map(|_| Fading::new(1e-3, &mut draw)).collect();
        for lag in [0.0, 100.0, 383.0, 600.0] {
            let mean =
                processes.iter().map(|process| process.at(7e8).conj() * process.at(7e8 + lag)).sum::<Complex32>()
                    / 4000.0;
            assert!((mean - libm::j0(TAU * 1e-3 * lag) as f32).norm() < 0.05, "{lag}: {mean}");
        }
    }
}
