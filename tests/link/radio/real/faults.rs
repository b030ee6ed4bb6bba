//! Radios that are unplugged, buses that pause and servers that die, as the real drivers show them.

use super::*;

/// Runs the cases side by side, since each spends its time waiting.
fn at_once<Case: Send>(cases: impl IntoIterator<Item = Case>, run: impl Fn(Case) + Sync) {
    std::thread::scope(|scope| cases.into_iter().for_each(|case| _ = scope.spawn(|| run(case))));
}

#[test]
fn unplugging_ends_the_run_with_its_summary_and_its_files() {
    for radio in StandIn::each() {
        let scratch = Scratch::new();
        let export = scratch.path("channel.csv");
        let link = format!("link --scheme alamouti --tx-lead 50ms --export-channel {export}");
        at_once([link.as_str(), "tx", "rx"], |line| {
            let summary = radio.with("UNPLUG_AT", 2.5).failure(line, "error: radio").pop().unwrap();
            assert!(summary["event"] == "summary" && number(&summary, "air_seconds") > 0.0, "{line}: {summary}");
        });
        assert!(std::fs::read_to_string(export).unwrap().lines().count() > 1);
    }
}

#[test]
fn unplugging_two_nodes_or_a_radio_that_has_only_just_started_gives_a_summary() {
    for radio in StandIn::each() {
        let nodes = radio.pair().with("UNPLUG_AT", 1.5);
        at_once([(nodes, "link --csi air"), (radio.with("UNPLUG_AT", 0.15), "link")], |(radio, line)| {
            assert_eq!(radio.failure(line, "error: radio").pop().unwrap()["event"], "summary");
        });
    }
}

#[test]
fn unplugging_a_radio_while_it_opens_is_an_error() {
    for radio in StandIn::each() {
        at_once([20, 150], |request| _ = radio.with("UNPLUG_AT_REQUEST", request).failure("link", "error: radio"));
    }
}

#[test]
fn a_bus_that_pauses_costs_only_those_frames() {
    for radio in StandIn::each() {
        // The pause begins within the first second of air time, which does not count the samples that are lost.
        let paused = radio.with("PAUSE_AT", 1).with("PAUSE_FOR", 2);
        let is_calm = |lines: &[Value]| number(&lines[lines.len() - 1], "late_bursts") <= 3.0;
        let lines = paused.calm_lines("link --tx-lead 50ms --duration 5.5", is_calm);
        let summary = &lines[lines.len() - 1];
        let during = lines.iter().rfind(|line| number(line, "air_seconds") < 2.0).unwrap();
        assert!(number(summary, "frames_received") - number(during, "frames_received") >= 10.0, "{lines:?}");
        assert!(summary["bit_errors"] == 0 && number(summary, "overflows") >= 1.0, "{summary}");
        assert!(causes(summary).contains(&"host-late") && !causes(summary).contains(&"interference"), "{summary}");
    }
}

#[test]
fn two_bladerf_nodes_take_turns_again_as_soon_as_the_bus_is_back() {
    let Some(radio) = StandIn::new("bladerf") else { return };
    // There is time for 55 cycles beside the pause. Waiting for a write to time out would lose half of them.
    let is_calm = |lines: &[Value]| number(&lines[lines.len() - 1], "frames_received") >= 35.0;
    let lines = radio.pair().with("PAUSE_AT", 1).calm_lines("link --csi air --tx-lead 30ms --duration 4.5", is_calm);
    assert!(is_calm(&lines), "{lines:?}");
}

#[test]
fn a_bladerf_that_only_transmits_keeps_its_timestamps_after_a_pause() {
    let Some(radio) = StandIn::new("bladerf") else { return };
    let bench = Bench::new();
    let paused = radio.with("PAUSE_AT", 0.5).with("LOG", bench.scratch.path("log"));
    let summary = paused.calm_lines("tx --feedback-listen 127.0.0.1:0 --duration 3.5", |_| true).pop().unwrap();
    // The stream that was opened again counts as an underflow.
    assert!(number(&summary, "underflows") >= 1.0 && !bench.log().contains_key("sent_at_once"), "{summary}");
}

#[test]
fn late_bursts_on_a_bladerf_are_not_taken_for_overflows() {
    let Some(radio) = StandIn::new("bladerf") else { return };
    // The lead is shorter than a buffer, so most bursts are late. Only a stalled host overflows.
    let is_calm = |lines: &[Value]| lines[lines.len() - 1]["overflows"] == 0;
    let summary = radio.calm_lines("link --tx-lead 3ms --duration 1", is_calm).pop().unwrap();
    assert!(summary["overflows"] == 0 && number(&summary, "late_bursts") >= 3.0, "{summary}");
}

#[test]
fn a_server_that_dies_is_named_in_a_few_lines() {
    let Some(radio) = StandIn::new("remote") else { return };
    at_once(["link", "rx"], |command| {
        let mut lines = radio.with("KILL_AT", 1.5).failure(&format!("{command} {REMOTE}"), "SoapyRemote server");
        assert_eq!(lines.pop().unwrap()["event"], "summary");
    });
}

#[test]
fn a_transmit_stream_that_breaks_on_the_server_is_opened_again() {
    let Some(radio) = StandIn::new("remote") else { return };
    let virtual_radio = linewave("");
    let (_, modules) = virtual_radio.get_envs().find(|(name, _)| *name == "SOAPY_SDR_PLUGIN_PATH").unwrap();
    let served = radio.with("SERVED", modules.unwrap().display());
    let device = "remote:driver=virtual,personality=uhd,clock=wall,break_at=0.3";
    let lines = served.calm_lines(&format!("link {REMOTE},{device} --tx-lead 80ms --duration 2.5"), |_| true);
    let summary = &lines[lines.len() - 1];
    // Before the break there is time for only 4 frames.
    assert!(number(summary, "frames_received") > 8.0 && number(summary, "underflows") >= 1.0, "{summary}");
}
