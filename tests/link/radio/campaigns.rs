//! Measurements on virtual radios: finding the level, receivers in other processes, and surviving faults.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::arrays::weak_channel;
use super::*;
use crate::campaigns::assert_is_qpsk;

#[test]
fn a_strong_link_reaches_low_snrs_on_a_radio_that_is_opened_once() {
    let bench = Bench::new();
    let device = bench.device("noise_dbfs=-75");
    let arguments = format!("measure --device {device} {ON_AIR} --scheme siso --snr 3,7 --duration 0.3 --json");
    let output = linewave(&arguments).output().unwrap();
    let points = json_lines(&output.stdout);
    assert!(points.len() == 2 && stderr(&output).contains("few bits left"), "{}", stderr(&output));
    for (point, snr_db) in points.iter().zip([3.0, 7.0]) {
        assert!((number(point, "snr_db") - snr_db).abs() < 0.5 && point["time"].is_string(), "{point}");
        assert_is_qpsk(number(point, "ber"), number(point, "snr_db"));
    }
    assert_eq!(std::fs::read_to_string(bench.scratch.path("log")).unwrap().matches("opened").count(), 1);
    let again = summary(&format!("link --config {}", bench.scratch.file(points[1].to_string())));
    assert_is_qpsk(number(&again, "ber"), number(&points[1], "snr_db"));
}

#[test]
fn a_weak_link_names_the_gain_that_reaches_its_snr() {
    let bench = Bench::new();
    let device = bench.device("personality=uhd,path_loss=50");
    let measure = format!("measure --device {device} {ON_AIR} --scheme siso --snr 25 --duration 0.1");
    let gain_db = advised(&log(&format!("{measure} --tx-gain 40")).into(), "--tx-gain");
    let point = lines(&format!("{measure} --tx-gain {gain_db}")).remove(0);
    assert!((number(&point, "snr_db") - 25.0).abs() < 0.6 && number(&point, "level_db") > -5.0, "{point}");
}

/// Passes on two datagrams in three, in a fixed pattern without a short period, until it is told to stop.
fn relay(socket: &UdpSocket, to: &str, stop: &AtomicBool) {
    socket.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
    let mut bytes = [0; 2048];
    let mut count = 0u32;
    let started = std::time::Instant::now();
    while !stop.load(Ordering::Relaxed) && started.elapsed().as_secs() < 120 {
        let Ok(len) = socket.recv(&mut bytes) else { continue };
        count += 1;
        if count.wrapping_mul(2_654_435_761) > u32::MAX / 3 {
            let _ = socket.send_to(&bytes[..len], to);
        }
    }
}

#[test]
fn lost_reports_bias_nothing_across_hosts() {
    let bench = Bench::new();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = free_address();
    let common = format!("--device {} {ON_AIR} --scheme siso", bench.device("personality=uhd,noise_dbfs=-35"));
    let receiver = Process::start(&format!("rx {common} --rx-gain 70 --feedback-to {}", socket.local_addr().unwrap()));
    let stop = AtomicBool::new(false);
    let points = std::thread::scope(|scope| {
        scope.spawn(|| relay(&socket, &address, &stop));
        let flags = format!("--levels 0,-22,-20 --duration 0.6 --errors 1e9 --feedback-listen {address}");
        let points = lines(&format!("measure {common} {flags}"));
        stop.store(true, Ordering::Relaxed);
        points
    });
    let received = receiver.interrupt();
    for point in &points[1..] {
        let snr_db = number(point, "snr_db");
        assert_is_qpsk(number(point, "ber"), snr_db);
        assert_is_qpsk(number(point, "ber_predicted"), snr_db);
        assert!(point["frames_lost"] == 0 && !causes(point).contains(&"host-late"), "{point}");
    }
    // The receiver's own total has the short run before the first point too, which is at full level and has no errors.
    assert_eq!(points.iter().map(|point| number(point, "bit_errors")).sum::<f64>(), number(&received, "bit_errors"));
    assert!(!causes(&received).contains(&"host-late"), "{received}");
}

#[test]
fn a_point_across_hosts_is_not_blamed_for_the_losses_of_the_one_before() {
    let bench = Bench::new();
    let address = free_address();
    let common = format!("--device {} {ON_AIR} --scheme siso", bench.device("personality=uhd,noise_dbfs=-35"));
    let _receiver = Process::start(&format!("rx {common} --rx-gain 70 --feedback-to {address}"));
    let points =
        lines(&format!("measure {common} --levels -32,0 --duration 0.6 --errors 1e9 --feedback-listen {address}"));
    assert!(number(&points[0], "frames_lost") > 0.0, "{points:?}");
    assert!(points[1]["bit_errors"] == 0 && causes(&points[1]).is_empty(), "{}", points[1]);
}

#[cfg(unix)]
#[test]
fn a_campaign_in_three_processes_survives_a_kill_and_an_unplugged_radio() {
    let bench = Bench::new();
    let address = free_address();
    let [csv, plug] = ["campaign.csv", "unplugged"].map(|name| bench.scratch.path(name));
    let device = bench.device(&format!("personality=uhd,noise_dbfs=-36,{}", bench.channel(&weak_channel(4, 4))));
    let link = format!("{ON_AIR} --users 2 --tx 4");
    let _users = [0, 1].map(|user| {
        let radio = format!("--device {device},serial={user},row={},seed={user} --rx-gain 72", 2 * user);
        Process::start(&format!("rx {radio} {link} --scheme mu-stlc --user {user} --feedback-to {address}"))
    });
    let measure = format!(
        "measure --device {device},type=n3xx,unplugged={plug} {link} --scheme mu-stlc,sdma --mod 16qam --levels -6,-3,0 \
         --duration 0.4 --errors 1e9 --feedback-listen {address}"
    );
    let undisturbed = lines(&measure);
    assert!(undisturbed.iter().all(|point| !causes(point).contains(&"host-late")), "{undisturbed:?}");
    let unattended = format!("{measure} --csv {csv} --resume --retry 60");
    Process::start(&unattended).until(|_| true);

    let mut child =
        linewave(&format!("{unattended} --json")).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut warnings = BufReader::new(child.stderr.take().unwrap()).lines();
    let output = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut resumed = Process(child, output);
    resumed.until(|point| point["level_db"] == -3.0);
    std::fs::write(&plug, "").unwrap();
    assert!(warnings.by_ref().any(|line| line.unwrap().contains("trying the point again")));
    std::fs::remove_file(&plug).unwrap();
    assert!(resumed.0.wait().unwrap().success());

    let results = linewave::Results::overlay(&[csv]).unwrap();
    let mut seen = HashSet::new();
    for row in results.rows() {
        let level_db = row.point.level_db.unwrap();
        let is_same = |point: &&Value| point["label"] == *row.label && point["level_db"] == level_db;
        let other = undisturbed.iter().find(is_same).unwrap();
        let (low, high) = row.interval(linewave::Quantity::Ber).unwrap();
        // Among 18 pairs of 95% intervals one may just miss, so they are given a tenth more.
        assert!(low <= 1.1 * number(other, "ber_high") && number(other, "ber_low") <= 1.1 * high, "{row:?} {other}");
        assert!(seen.insert((row.label.clone(), level_db as i32)));
    }
    assert!(seen.len() == 18 && undisturbed.iter().filter(|point| number(point, "bit_errors") > 100.0).count() > 8);
}

#[test]
fn what_another_host_would_have_to_set_is_refused() {
    let measure = format!("measure --device driver=virtual {ON_AIR} --feedback-listen {}", free_address());
    assert_refused(&format!("{measure} --vary rx_gain=10,20"), "another host");
    assert_refused(&format!("measure --feedback-listen {}", free_address()), "needs a radio");
}
