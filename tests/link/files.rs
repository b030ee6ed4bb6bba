//! No command harms a file that it was not asked to replace.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::support::*;

fn named_pipe(scratch: &Scratch) -> String {
    let path = scratch.path("pipe");
    assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
    path
}

#[test]
fn an_output_that_is_also_an_input_is_refused() {
    let scratch = Scratch::new();
    let contents = "1,0\n0,1\n";
    let (file, other, link) = (scratch.file(contents), scratch.path("other"), scratch.path("link"));
    std::os::unix::fs::symlink(&file, &link).unwrap();
    for arguments in [
        format!("loopback --input {file} --export-channel {link}"),
        format!("loopback --channel-file {link} --export-channel {file}"),
        format!("loopback --input {file} --output {other} --export-channel {other}.part"),
        format!("replay {file} --format ci8 --rate 2M --export-channel {file}"),
        format!("replay {file} --format ci8 --rate 2M --output {link}"),
        format!("sweep --channel-file {file} --csv {file}"),
        format!("sweep --csv {other}.svg --plot {}", scratch.path("./other.svg")),
    ] {
        assert_refused(&arguments, "names the same file");
        assert_eq!(fs::read_to_string(&file).unwrap(), contents);
    }
    assert_refused("sweep --csv --json", "looks like a flag");
}

#[test]
fn a_refused_run_changes_no_file() {
    let scratch = Scratch::new();
    let (input, export, output) = (scratch.file("new"), scratch.file("old"), scratch.path("output"));
    fs::write(format!("{output}.part"), "old").unwrap();
    let files = format!("--input {input} --output {output} --export-channel {export}");
    assert_refused(&format!("loopback {files} --record {}", scratch.path("missing/base")), "--record");
    assert_eq!([export, format!("{output}.part")].map(|path| fs::read(path).unwrap()), [b"old"; 2]);
}

#[test]
fn a_replaced_file_stays_private() {
    let scratch = Scratch::new();
    for command in
        ["sweep --snr 0 --csv".to_owned(), format!("loopback --unpaced --input {} --output", scratch.file("new"))]
    {
        let file = scratch.file("old");
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
        lines(&format!("{command} {file}"));
        assert_ne!(fs::read(&file).unwrap(), b"old");
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_pipe_gets_its_csv_once() {
    let scratch = Scratch::new();
    let pipe = named_pipe(&scratch);
    let mut sweep = linewave(&format!("sweep --snr 0,1,2 --csv {pipe}")).stdout(Stdio::null()).spawn().unwrap();
    assert_eq!(fs::read_to_string(&pipe).unwrap().lines().count(), 4);
    assert!(sweep.wait().unwrap().success());
}

#[test]
fn a_second_interrupt_ends_a_run_whose_output_nobody_reads() {
    let scratch = Scratch::new();
    let arguments =
        format!("loopback --json --input {} --output {}", scratch.file(vec![7; 1_000_000]), named_pipe(&scratch));
    let mut run = linewave(&arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // Once it has printed something, it is catching signals.
    std::io::Read::read_exact(run.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    let status = (0..300).find_map(|_| {
        interrupt(&run);
        std::thread::sleep(Duration::from_millis(100));
        run.try_wait().unwrap()
    });
    run.kill().unwrap();
    run.wait().unwrap();
    assert_eq!(status.and_then(|status| status.code()), Some(1));
}
