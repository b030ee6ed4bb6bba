//! `linewave figure`: regenerates a paper's figure, or one of the user's own.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use linewave::{Experiment, ExperimentCurve};

use super::points::{self, Job, OutputFlags, Plan};
use super::quantity::values;
use super::sweep::Settings;
use super::{parse_flags, usage_error};

#[derive(clap::Args)]
#[command(after_help = "\
The plot goes to NAME.svg in the current folder, unless --plot says otherwise.

Examples:
  linewave figure
  linewave figure stlc-sm-2
  linewave figure stlc-sm-2 --source > mine.toml && linewave figure mine.toml --csv mine.csv")]
pub struct Args {
    /// A built-in figure or an experiment file. Without it, the built-in ones are listed
    #[arg(value_name = "NAME_OR_PATH")]
    name: Option<PathBuf>,
    /// Print the experiment file instead of running it
    #[arg(long, requires = "name")]
    source: bool,
    /// In place of the figure's own
    #[arg(long, value_name = "N")]
    errors: Option<String>,
    /// In place of the figure's own
    #[arg(long, value_name = "N")]
    max_bits: Option<String>,
    /// In place of the figure's own
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// The results do not depend on it [default: one a core]
    #[arg(long, value_name = "N")]
    threads: Option<String>,
    #[command(flatten)]
    output: OutputFlags,
}

pub fn run(mut args: Args) -> Result<()> {
    let mut output = std::io::stdout();
    let Some(name) = args.name.take() else {
        return Experiment::names()
            .try_for_each(|name| Ok(writeln!(output, "{name:<15}{}", Experiment::load(name)?.title)?));
    };
    if args.source {
        return Ok(write!(output, "{}", crate::report::printable(&Experiment::source(&name)?))?);
    }
    let experiment = Experiment::load(&name)?;
    let overrides =
        [("errors", &args.errors), ("max-bits", &args.max_bits), ("seed", &args.seed), ("threads", &args.threads)];
    let overrides: Vec<_> =
        overrides.iter().filter_map(|(flag, value)| Some(format!("--{flag}={}", value.as_ref()?))).collect();
    let mut plan = Plan {
        title: experiment.title.clone(),
        x_label: String::new(),
        show: experiment.show,
        floor: experiment.floor,
        curves: Vec::new(),
    };
    for (number, curve) in (1..).zip(&experiment.curves) {
        add_curve(&mut plan, &experiment, curve, &overrides)
            .map_err(|cause| usage_error(format!("figure {name:?}, curve {number}: {cause:#}")))?;
    }
    let default_plot = Path::new(name.file_name().unwrap_or_default()).with_extension("svg");
    let plot = args.output.plot.get_or_insert(default_plot).clone();
    points::simulate(plan, &args.output)?;
    tracing::info!("the plot is in {plot:?}");
    Ok(())
}

fn add_curve(plan: &mut Plan, experiment: &Experiment, curve: &ExperimentCurve, overrides: &[String]) -> Result<()> {
    let mut jobs = Vec::new();
    for x in values(curve.values.as_ref().unwrap_or(&experiment.values))
        .map_err(|cause| usage_error(format!("values: {cause}")))?
        .0
    {
        let varied = experiment.vary.replace("{x}", &x.to_string()).replace("{2x}", &(2.0 * x).to_string());
        anyhow::ensure!(varied != experiment.vary, "vary must hold {{x}}");
        let words = [&experiment.flags, &curve.flags, &varied]
            .map(|flags| shlex::split(flags).ok_or_else(|| usage_error("a quotation is not closed")));
        let words = words.into_iter().collect::<Result<Vec<_>>>()?.concat();
        let settings: Settings =
            parse_flags(words.into_iter().chain(overrides.iter().cloned())).map_err(usage_error)?;
        let [mut job]: [Job; 1] = settings
            .jobs(&settings.last_scheme())?
            .try_into()
            .map_err(|_| usage_error("each point needs one --snr or --ebn0"))?;
        // Points that differ only in SNR share their theory, which can take a second to prepare.
        if let Some(Job { sweep, .. }) = jobs.last().filter(|last| job.is_same_link(last)) {
            job.sweep = sweep.clone();
        }
        plan.x_label = experiment.x_label.clone().unwrap_or_else(|| settings.x_label().to_owned());
        jobs.push(Job { x, ..job });
    }
    plan.curves.push((curve.label.clone().unwrap_or_else(|| jobs[0].sweep.scheme().to_string()), jobs));
    Ok(())
}
