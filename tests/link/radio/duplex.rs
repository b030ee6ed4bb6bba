//! Two half-duplex nodes on virtual radios, IP between them, and authenticated reports.
//!
//! The air does not wait for a node, so a busy computer may miss cycles here. No test depends on how many.

use std::process::Command;

use super::*;

/// The device arguments of both nodes, on a channel that is not symmetric.
fn nodes(bench: &Bench, options: &str) -> [String; 2] {
    let channel = bench.channel(&random_channel(2, 2, 5));
    ["a", "b,serial=1,cfo=9e3,ppm=20"].map(|node| bench.device(&format!("{channel},{options},node={node}")))
}

#[test]
fn reciprocity_on_two_radios_is_within_1_db_and_needs_its_calibration() {
    let run = |flags: &str| {
        let bench = Bench::new();
        let [first, second] = nodes(&bench, &format!("personality=uhd,{}", noise_for("stlc-sm", 11.0)));
        let run = summary(&format!(
            "link --device {first} --rx-device {second} {ON_AIR} --csi reciprocity --duration 2 {flags}"
        ));
        bench.assert_well_behaved();
        run
    };
    let (calibrated, raw) = (run(""), run("--calibration off"));
    assert!(
        number(&calibrated, "gap_db") < 1.0 && number(&calibrated, "calibration_residual_db") < -15.0,
        "{calibrated}"
    );
    assert!(number(&raw, "ber") > 2.0 * number(&calibrated, "ber"), "{raw}");
}

/// The summary of the first run in which the host kept up with the cycles and the reports, or else of the last of several.
fn calm_link(options: &str, flags: &str) -> Value {
    let run = || {
        let bench = Bench::new();
        let [first, second] = nodes(&bench, options);
        let timing = "--csi air --tx-lead 40ms --report-timeout 2";
        summary(&format!("link --device {first} --rx-device {second} {ON_AIR} {timing} {flags}"))
    };
    let is_calm = |summary: &Value| summary["late_bursts"] == 0 && number(summary, "frames_sent") > 20.0;
    (0..7).map(|_| run()).find(is_calm).unwrap_or_else(run)
}

#[test]
fn the_search_for_a_gain_damages_no_frame_even_with_a_long_loop_delay() {
    for delay in [17, 160, 200] {
        let summary = calm_link(&format!("personality=uhd,delay={delay}"), "--duration 1.2");
        assert_clean(&summary);
        assert!(number(&summary, "frames_received") > 20.0, "{delay}: {summary}");
    }
}

#[test]
fn a_bladerf_sends_every_burst_of_the_shortest_cycle() {
    assert_clean(&calm_link("personality=bladerf", "--profile bladerf2 --frame-length 1000 --duration 0.8"));
}

#[test]
fn either_node_may_start_first_and_restart() {
    for (personality, flags) in [("uhd", "--csi reciprocity --waveform ofdm"), ("bladerf", "--csi air")] {
        let bench = Bench::new();
        let devices = nodes(&bench, &format!("personality={personality}"));
        let start = |node: usize| {
            Process::start(&format!("{} --device {} {ON_AIR} {flags}", ["tx", "rx"][node], devices[node]))
        };
        let is_up = |line: &Value| number(line, "frames_received") - number(line, "frames_crc_failed") > 10.0;
        let (first_tx, mut rx) = (start(0), start(1));
        rx.until(is_up);
        first_tx.interrupt();
        let mut tx = start(0);
        tx.until(|line| number(line, "frames_sent") > 10.0);
        rx.interrupt();
        start(1).until(is_up);
    }
}

#[test]
fn a_radio_that_cannot_take_turns_is_refused_with_the_reason() {
    let bench = Bench::new();
    let tx = |flags: &str| format!("tx --device {} {ON_AIR} {flags}", bench.device("personality=lime"));
    assert_refused(&tx("--csi reciprocity --profile bladerf2"), "separate connectors");
    assert_refused(&tx("--csi reciprocity"), "separate connectors");
    assert_refused(&tx("--tun lw0"), "--csi air");
    assert_refused(&tx("--csi air --tun a/b"), "--tun");
    assert_refused(&bench.link("", "--csi air"), "two radios");
}

#[test]
fn only_reports_with_the_right_key_steer_the_transmitter() {
    let (bench, address) = (Bench::new(), free_address());
    let [key, other] =
        ["a secret of enough bytes\n", "another secret altogether"].map(|secret| bench.scratch.file(secret));
    let end = |command: &str, key: &str| {
        format!("{command} {address} --device {} {ON_AIR} --feedback-key {key}", bench.device(""))
    };
    let mut tx = Process::start(&end("tx --feedback-listen", &key));
    let stranger = Process::start(&end("rx --feedback-to", &other));
    assert_eq!(tx.until(|line| number(&line["feedback"], "forged") > 5.0)["frames_sent"], 0);
    stranger.interrupt();
    let _friend = Process::start(&end("rx --feedback-to", &key));
    tx.until(|line| number(line, "frames_received") > 5.0);
    assert_refused(&end("tx --feedback-listen", &bench.scratch.file("short")), "--feedback-key");
}

/// A network namespace that is removed with the value.
struct Namespace(String);

impl Namespace {
    fn new(node: usize) -> Option<Self> {
        let name = format!("linewave-{}-{node}", std::process::id());
        Command::new("ip").args(["netns", "add", &name]).output().ok()?.status.success().then_some(Self(name))
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0]).args(line.split_whitespace()).stdout(Stdio::piped());
        command
    }

    fn output(&self, line: &str) -> Option<String> {
        let output = self.command(line).output().ok().filter(|output| output.status.success())?;
        String::from_utf8(output.stdout).ok()
    }

    fn start(&self, line: &str) -> Process {
        let environment = linewave("");
        let environment = environment.get_envs().filter_map(|(name, value)| Some((name, value?)));
        let mut child = self.command(line).envs(environment).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Process(child, lines)
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.0]).status();
    }
}

#[test]
fn ping_and_tcp_cross_between_two_namespaces() {
    let prepare = |node: usize| {
        let namespace = Namespace::new(node)?;
        let address = format!("ip address add 10.77.0.{}/24 dev lw0", node + 1);
        for line in ["ping -V", "iperf3 -v", "ip tuntap add lw0 mode tun", &address, "ip link set lw0 up"] {
            namespace.output(line)?;
        }
        Some(namespace)
    };
    let (Some(first), Some(second)) = (prepare(0), prepare(1)) else {
        return eprintln!(
            "skipped: this needs ip, ping, iperf3, and the right to make network namespaces and TUN devices"
        );
    };
    let bench = Bench::new();
    let devices = nodes(&bench, "personality=uhd");
    let node = |namespace: &Namespace, end: &str, device: &str| {
        let flags = "--freq 2.45G --rate 1M --csi reciprocity --tun lw0 --json";
        namespace.start(&format!("{} {end} --device {device} {flags}", env!("CARGO_BIN_EXE_linewave")))
    };
    let (_tx, mut rx) = (node(&first, "tx --fec ldpc-3/4", &devices[0]), node(&second, "rx", &devices[1]));
    rx.until(|line| number(line, "frames_received") > 30.0);
    // Replies come back in the short return frames, which hold several of this size.
    let pings = first.output("ping -q -c 1000 -s 16 -i 0.011 -W 5 10.77.0.2").unwrap();
    assert!(pings.contains("1000 received"), "{pings}");
    let mut server = second.start("iperf3 --server --one-off --forceflush --bind 10.77.0.2");
    server.1.by_ref().find(|line| line.as_ref().unwrap().contains("listening"));
    let tcp: Value =
        serde_json::from_str(&first.output("iperf3 --client 10.77.0.2 --time 5 --omit 1 --json").unwrap()).unwrap();
    let (tcp_bps, link) = (number(&tcp["end"]["sum_received"], "bits_per_second"), rx.interrupt());
    assert!(tcp_bps > 0.7 * number(&link, "goodput_bps"), "{tcp_bps}: {link}");
}
