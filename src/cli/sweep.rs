//! `linewave sweep`: simulated error rate against SNR.

use anyhow::Result;
use clap::Parser;
use linewave::{Fidelity, Quantity, SchemeConfig, Sweep, SweepConfig, Waveform};

use super::flags::*;
use super::points::{self, Job, OutputFlags, Plan};
use super::quantity::{Values, count, values};
use super::scheme_flags::SchemeFlags;
use super::simulator_flags::SimulatorFlags;
use super::usage_error;

#[derive(clap::Args)]
#[command(after_help = "\
--scheme takes a list, and each scheme may have options of its own after colons.

Examples:
  linewave sweep --tx 4 --snr 0:2:24 --plot stlc-sm.svg
  linewave sweep --scheme stlc-sm:tx=4,stlc:mod=8psk --ebn0 0:2:20 --csv rates.csv
  linewave sweep --fidelity waveform --cfo 20k --snr 10,15,20 --json")]
pub struct Args {
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    output: OutputFlags,
}

/// The flags that decide the results, which experiment files hold too.
#[derive(Parser)]
pub struct Settings {
    /// The SNRs in dB: 10, or 0:2:20, or 0,5,10 [default: 0:2:20]
    #[arg(long, value_name = "VALUES", value_parser = values)]
    snr: Option<Values>,
    /// The same as Eb/N0
    #[arg(long, value_name = "VALUES", value_parser = values, conflicts_with = "snr")]
    ebn0: Option<Values>,
    /// End a point once this many channel draws (codewords, on a fixed channel) have held an error [default: 500]
    #[arg(long, value_name = "N", value_parser = count)]
    errors: Option<usize>,
    /// End a point after this many bits [default: 2e8]
    #[arg(long, value_name = "N", value_parser = count)]
    max_bits: Option<usize>,
    /// The results do not depend on it [default: one a core]
    #[arg(long, value_name = "N", value_parser = count)]
    threads: Option<usize>,
    /// `waveform` runs the whole transmitter, simulator and receiver
    #[arg(long, value_name = "NAME", default_value = "symbol", value_parser = choice(Fidelity::ALL, Fidelity::name))]
    fidelity: Fidelity,
    /// Fixes everything that is random
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    scheme: SchemeFlags,
    #[command(flatten)]
    channel: ChannelFlags,
    #[command(flatten)]
    waveform: WaveformFlags,
    #[command(flatten)]
    transmit: TransmitFlags,
    #[command(flatten)]
    receive: ReceiveFlags,
    #[command(flatten)]
    simulator: SimulatorFlags,
}

impl Settings {
    pub fn x_label(&self) -> &'static str {
        if self.ebn0.is_some() { "Eb/N0 (dB)" } else { "SNR (dB)" }
    }

    pub fn last_scheme(&self) -> SchemeConfig {
        self.scheme.config()
    }

    /// A point for each SNR, placed at that SNR or Eb/N0.
    pub fn jobs(&self, scheme: &SchemeConfig) -> Result<Vec<Job>> {
        let mut config = SweepConfig::default();
        (config.fidelity, config.seed, config.threads) = (self.fidelity, self.seed, self.threads);
        set(&mut config.errors, self.errors.map(|errors| errors as u64));
        set(&mut config.max_bits, self.max_bits.map(|bits| bits as u64));
        config.simulator = self.simulator.config(&self.channel)?;
        config.waveform = self.waveform.over(Waveform::default());
        let transmit = self.transmit.config(scheme.clone())?;
        if transmit.level_db != 0.0 || transmit.report_timeout_seconds.is_some() {
            return Err(usage_error(
                "--tx-level and --report-timeout are for live links; a sweep's level is its --snr",
            ));
        }
        (config.switching, config.fec) = (transmit.switching, transmit.fec);
        set(&mut config.equalizer, self.receive.equalizer);
        let sweep = std::rc::Rc::new(Sweep::new(scheme, &config)?);
        let offset_db = if self.ebn0.is_some() { sweep.snr_over_ebn0_db() } else { 0.0 };
        let values = self.ebn0.clone().or(self.snr.clone()).unwrap_or_else(Values::default_snrs);
        values.require_snrs("--snr and --ebn0")?;
        Ok(values.0.into_iter().map(|x| Job { sweep: sweep.clone(), x, snr_db: x + offset_db }).collect())
    }
}

pub fn run(args: &Args) -> Result<()> {
    let curve = |scheme: &SchemeConfig| Ok((scheme.to_string(), args.settings.jobs(scheme)?));
    let curves = args.settings.scheme.configs()?.iter().map(curve).collect::<Result<Vec<_>>>()?;
    warn_of_idle_flags(curves[0].1[0].sweep.config());
    let plan = Plan {
        title: String::new(),
        x_label: args.settings.x_label().to_owned(),
        show: Quantity::Ber,
        floor: None,
        curves,
    };
    points::simulate(plan, &args.output)
}

fn warn_of_idle_flags(config: &SweepConfig) {
    let usual = SweepConfig::default();
    let has_waveform = (config.waveform, config.equalizer) != (usual.waveform, usual.equalizer);
    if config.fidelity == Fidelity::Symbol && (has_waveform || config.simulator.channel.doppler_hz.is_some()) {
        tracing::warn!(
            "--doppler, --rate, --sps, --rolloff and --equalizer have no effect without --fidelity waveform"
        );
    }
    if config.simulator.feedback_delay_frames != usual.simulator.feedback_delay_frames {
        tracing::warn!(
            "--feedback-delay has no effect in a sweep, which sends each frame straight after its sounding: use `measure`"
        );
    }
}
