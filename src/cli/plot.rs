//! `linewave plot`: lays saved results over each other.

use anyhow::Result;
use linewave::Settings;

pub fn run(mut settings: Settings) -> Result<()> {
    if !settings.has("plot") && !settings.has("csv") {
        settings.set("plot", "plot.svg")?;
    }
    settings.overlay()?;
    if let Some(plot) = settings.path("plot") {
        tracing::info!("the plot is in {plot:?}");
    }
    Ok(())
}
