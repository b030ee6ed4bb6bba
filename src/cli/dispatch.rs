//! Runs the command that was asked for, and turns its outcome into an exit code.

use std::ffi::OsString;
use std::io::{ErrorKind, Write};

use clap::ArgMatches;
use linewave::Task;

use super::display::text::{LogWriter, printable, with_flags};
#[cfg(all(unix, feature = "soapy"))]
use super::driver_abort;
use super::{
    bench, commands, completions, curves, devices, doctor, driver_output, figure, flags, generate, live, manual, plot,
    profile, schemes,
};

/// Runs the command line, whose first word is the program's name, and returns the exit code.
pub fn main(words: Vec<OsString>) -> u8 {
    let matches = commands::command().get_matches_from(words);
    driver_output::route_to_log(matches.subcommand_name() == Some("devices"));
    tracing_subscriber::fmt()
        .with_writer(|| LogWriter)
        .without_time()
        .with_target(false)
        .log_internal_errors(false)
        .init();
    #[cfg(all(unix, feature = "soapy"))]
    if uses_radios(&matches) {
        return match exit_code(driver_abort::surviving(|| dispatch(&matches))) {
            0 => 0,
            code => driver_abort::exit_at_once(code),
        };
    }
    exit_code(dispatch(&matches))
}

#[cfg(all(unix, feature = "soapy"))]
fn uses_radios(matches: &ArgMatches) -> bool {
    let tasks = [Task::Link, Task::Transmit, Task::Receive, Task::Measure, Task::Figure, Task::Doctor];
    tasks.iter().any(|task| Some(task.name()) == matches.subcommand_name())
}

/// Prints the error, if there is one, and returns the exit code.
fn exit_code(outcome: anyhow::Result<()>) -> u8 {
    // Nothing else does this when Python has started the command.
    let _ = std::io::stdout().flush();
    match outcome {
        Ok(()) => 0,
        Err(error) if is_closed_pipe(&error) => 0,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {}", printable(&with_flags(&format!("{error:#}"))));
            if matches!(error.downcast_ref(), Some(linewave::Error::Config(_))) { 2 } else { 1 }
        }
    }
}

fn dispatch(matches: &ArgMatches) -> anyhow::Result<()> {
    let (task, matches) = match matches.subcommand().unwrap_or((Task::Loopback.name(), matches)) {
        ("devices", matches) => return devices::run(matches),
        ("completions", matches) => return completions::run(matches),
        ("manual", matches) => return manual::run(matches),
        (name, matches) => (name.parse()?, matches),
    };
    if let Ok(Some(true)) = matches.try_get_one(commands::USUAL_HELP) {
        return Ok(write!(std::io::stdout(), "{}", commands::usual_help(task))?);
    }
    let settings = flags::settings(task, matches)?;
    if matches.get_flag("print_config") {
        return Ok(write!(std::io::stdout(), "{}", settings.to_toml())?);
    }
    match task {
        Task::Sweep | Task::Measure => curves::run(settings),
        Task::Replay if ["vary", "csv", "plot", "tag"].iter().any(|name| settings.has(name)) => curves::run(settings),
        Task::Figure => figure::run(settings, matches),
        Task::Plot => plot::run(settings),
        Task::Doctor => doctor::run(&settings),
        Task::Profile => profile::run(settings, matches),
        Task::Schemes => schemes::run(settings),
        Task::Generate => generate::run(&settings),
        Task::Bench => bench::run(&settings),
        _ => live::run(&settings),
    }
}

/// Whoever was reading has had enough, which is no failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let within_run =
        if let Some(linewave::Error::Io { cause, .. }) = error.downcast_ref() { Some(cause) } else { None };
    within_run.or(error.downcast_ref()).is_some_and(|cause| cause.kind() == ErrorKind::BrokenPipe)
}
