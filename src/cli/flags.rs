//! Turns the library's table of settings into flags, and the flags that were given back into settings.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint, value_parser};
use linewave::{Result, Setting, Settings, Task};

use super::display::text::with_flags;

/// The settings that are written without a flag.
const POSITIONAL: [&str; 2] = ["paths", "name"];

fn flag(setting: &Setting, task: Task) -> Arg {
    let default = setting.default.map_or(String::new(), |default| format!(" [default: {default}]"));
    let mut arg = Arg::new(setting.name).help(with_flags(setting.help) + &default).hide(!setting.acts_in(task));
    if !POSITIONAL.contains(&setting.name) {
        let aliases = setting.aliases.iter().map(|alias| alias.replace('_', "-"));
        arg = arg.long(setting.name.replace('_', "-")).aliases(aliases).help_heading(setting.heading);
    }
    let Some(value_name) = setting.value_name() else { return arg.action(ArgAction::SetTrue) };
    // This lets `--cfo -20k` work without an equals sign.
    let is_flag = !arg.is_positional();
    arg = arg.value_name(value_name).allow_hyphen_values(is_flag);
    // Every value of a flag is kept, so that one which a later one replaces can be named.
    arg = arg.action(if setting.is_list || is_flag { ArgAction::Append } else { ArgAction::Set });
    match setting.choices() {
        _ if setting.is_path() => arg.value_parser(OsStringValueParser::new()).value_hint(ValueHint::AnyPath),
        choices if choices.is_empty() => arg.value_parser(OsStringValueParser::new()),
        choices => arg.ignore_case(true).value_parser(PossibleValuesParser::new(choices).map(OsString::from)),
    }
}

/// Adds a flag for each of the task's settings, and the two that read and print them all.
pub fn add_to(command: Command, task: Task) -> Command {
    let config = Arg::new("config").long("config").value_name("PATH").value_parser(value_parser!(PathBuf));
    let print = Arg::new("print_config").long("print-config").action(ArgAction::SetTrue);
    command.args_override_self(true).args(task.settings().map(|setting| flag(setting, task))).args([
        config.help("Reads settings from a TOML file, or from a result saved with --json. Flags override them."),
        print.help("Prints the settings as a file for --config, and runs nothing."),
    ])
}

/// Whether someone who repeats a flag may mean both values, as with two radios, two files or two SNRs of a curve. Any
/// other flag is repeated in order to override it.
fn looks_like_a_list(setting: &Setting) -> bool {
    setting.is_path() || setting.takes_numbers() || setting.name.ends_with("device")
}

fn warn_of_repeat(task: Task, setting: &Setting) {
    let for_second_radio = format!("rx_{}", setting.name);
    let names_a_radio = ["device", "profile"].contains(&setting.name);
    let hint = if names_a_radio && task.settings().any(|other| other.name == for_second_radio) {
        format!("; a second radio is `{for_second_radio}`, and several at one end are `tx_radio` or `rx_radio`")
    } else {
        String::new()
    };
    tracing::warn!("`{}` is given several times, and only the last counts{hint}", setting.name);
}

/// The settings of the configuration file, overridden by the flags.
pub fn settings(task: Task, matches: &ArgMatches) -> Result<Settings> {
    let mut flags = Settings::new(task);
    for setting in task.settings() {
        if setting.value_name().is_none() && matches.get_flag(setting.name) {
            flags.set(setting.name, "true")?;
        }
        let values =
            Vec::from_iter(matches.try_get_many::<OsString>(setting.name).ok().flatten().into_iter().flatten());
        let replaced = if setting.is_list { 0 } else { values.len().saturating_sub(1) };
        if looks_like_a_list(setting) && values[..replaced].iter().any(|earlier| *earlier != values[replaced]) {
            warn_of_repeat(task, setting);
        }
        for value in &values[replaced..] {
            flags.set(setting.name, value)?;
        }
    }
    let file = matches.get_one::<PathBuf>("config").map(PathBuf::as_path);
    let mut settings = file.map_or(Ok(Settings::new(task)), |path| Settings::read(task, path))?;
    settings.override_with(&flags);
    settings.check(file.as_slice())?;
    Ok(settings)
}
