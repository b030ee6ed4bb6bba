//! `linewave schemes`: each scheme's options, rate and needs.

use std::io::Write;

use anyhow::Result;
use linewave::{SchemeConfig, SchemeInfo, Settings};
use serde_json::json;

use super::display::json::merged;
use super::display::text::{printable, with_flags, with_unicode_escapes};

pub fn run(mut settings: Settings) -> Result<()> {
    if !(settings.has("scheme") || settings.has("scheme_file")) {
        SchemeConfig::names().try_for_each(|name| settings.set("scheme", name).map(drop))?;
    }
    for config in settings.schemes()? {
        let info = config.info()?;
        let text = if settings.has("json") {
            let (head, antennas) =
                (json!({ "event": "scheme", "scheme": config.name, "settings": config }), with_flags(info.antennas));
            with_unicode_escapes(&merged([head, json!(info), json!({ "antennas": antennas })]).to_string())
        } else {
            printable(&describe(&config, &info))
        };
        writeln!(std::io::stdout(), "{text}")?;
    }
    Ok(())
}

fn describe(config: &SchemeConfig, info: &SchemeInfo) -> String {
    let detectors = info.detectors.iter().map(ToString::to_string).collect::<Vec<_>>().join("|");
    let options = [with_flags(info.antennas)].into_iter().chain(info.options.iter().map(ToString::to_string));
    let options: Vec<_> =
        options.chain((info.detectors.len() > 1).then(|| format!("--detector {detectors}"))).collect();
    format!(
        "{:<16}{}\n  options       {}\n  {:<14}{} bit/use as {config}\n  needs         {} TX{}, {} RX{}, {}\n",
        config.name,
        info.summary,
        options.join(", "),
        "rate",
        (info.bits_per_use * 1e3).round() / 1e3,
        info.tx_channels,
        if info.switchable { " (or 1 and a switch)" } else { "" },
        info.rx_channels,
        if info.users > 1 { " at each user" } else { "" },
        if info.feedback { "feedback" } else { "no feedback" },
    )
}
