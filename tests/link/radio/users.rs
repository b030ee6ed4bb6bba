//! The users of a multi-user scheme, each on a virtual radio with an oscillator of its own.

use super::arrays::{radios, weak_channel};
use super::*;

fn users(summary: &Value) -> &[Value] {
    summary["users"].as_array().unwrap()
}

fn link(bench: &Bench, rx: &[&str], flags: &str) -> String {
    let options = format!("personality=uhd,{}", bench.channel(&weak_channel(2 * rx.len(), 2 * rx.len())));
    let lists = format!("{} {}", radios("tx", &vec![""; rx.len()]), radios("rx", rx));
    bench.link(&options, &format!("{lists} --clock-source external --users {} {flags}", rx.len()))
}

#[test]
fn four_users_with_different_carriers_have_no_errors() {
    let oscillators = ["cfo=3e3,ppm=10", "cfo=-9e3,ppm=-20", "cfo=500", "cfo=2e4,ppm=5"];
    for scheme in ["mu-stlc", "sdma"] {
        let summary =
            summary(&link(&Bench::new(), &oscillators, &format!("--scheme {scheme} --rate 500k --duration 2.5")));
        assert_clean(&summary);
        let is_served = |user: &Value| number(user, "frames_received") > 10.0 && number(user, "sinr_db") > 15.0;
        assert!(users(&summary).len() == 4 && users(&summary).iter().all(is_served), "{summary}");
    }
}

#[test]
fn a_user_whose_radio_vanishes_does_not_stop_the_other() {
    let bench = Bench::new();
    let output =
        linewave(&link(&bench, &["vanish_at=1", ""], "--scheme mu-stlc --duration 3 --json")).output().unwrap();
    let summary = json_lines(&output.stdout).pop().unwrap();
    let [gone, staying] = users(&summary) else { panic!("{summary}") };
    assert!(output.status.code() == Some(1) && stderr(&output).contains("receive radio 0"), "{}", stderr(&output));
    assert!(number(staying, "frames_received") > 2.0 * number(gone, "frames_received"), "{summary}");
    assert!(summary["bit_errors"] == 0 && summary["frames_lost"] == summary["frames_damaged"], "{summary}");
}

#[test]
fn a_user_in_another_process_may_leave_and_come_back() {
    let (bench, address) = (Bench::new(), free_address());
    let device = bench.device(&format!("personality=uhd,{}", bench.channel(&weak_channel(4, 4))));
    let common = format!("--device {device} {ON_AIR} --scheme mu-stlc --users 2");
    let user = |user: usize| {
        format!(
            "rx {common} --rx-gain 60 --user {user} --rx-radio serial={user},row={},cfo={user}e3 --feedback-to {address}",
            2 * user
        )
    };
    let tx = format!("tx {common} {} --clock-source external --feedback-listen {address}", radios("tx", &["", ""]));
    let transmitter = Process::start(&tx);
    let mut staying = Process::start(&user(1));
    let first_visit = summary(&format!("{} --duration 3", user(0)));
    assert_clean(&first_visit);
    staying.until(|line| number(line, "frames_received") > number(&first_visit, "frames_received") + 60.0);
    assert_clean(&summary(&format!("{} --duration 1.5", user(0))));
    let stayed = staying.interrupt();
    assert!(stayed["bit_errors"] == 0 && stayed["frames_lost"] == 0, "{stayed}");
    assert!(users(&transmitter.interrupt()).iter().all(|user| number(user, "sinr_db") > 15.0));
}
