//! Running the binary, and reading what it prints.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::Value;

/// The binary with these space-separated arguments.
pub fn linewave(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_linewave"));
    command.args(arguments.split_whitespace());
    // System drivers broadcast on the network when they search, so none may ever be loaded.
    let folder = virtual_radio_folder();
    command.env("SOAPY_SDR_ROOT", folder.join("empty")).env("SOAPY_SDR_PLUGIN_PATH", folder.join("modules"));
    command
}

fn virtual_radio_folder() -> &'static Path {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("virtual-radio");
        if cfg!(feature = "soapy") {
            let built = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tools/virtual-radio/build"))
                .arg(&folder)
                .output()
                .unwrap();
            assert!(built.status.success(), "{}", stderr(&built));
        }
        folder
    })
}

/// Presses Ctrl-C.
pub fn interrupt(child: &Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
}

pub fn json_lines(bytes: &[u8]) -> Vec<Value> {
    String::from_utf8_lossy(bytes).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// The JSON lines of a command that must succeed.
pub fn lines(arguments: &str) -> Vec<Value> {
    let output = linewave(arguments).arg("--json").output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", stderr(&output));
    json_lines(&output.stdout)
}

/// What a command that must succeed writes to standard error.
pub fn log(arguments: &str) -> String {
    let output = linewave(arguments).output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", stderr(&output));
    stderr(&output)
}

pub fn summary(arguments: &str) -> Value {
    let summary = lines(arguments).pop().unwrap();
    assert_eq!(summary["event"], "summary");
    summary
}

pub fn loopback(arguments: &str) -> Value {
    summary(&format!("loopback --unpaced {arguments}"))
}

#[track_caller]
pub fn number(object: &Value, key: &str) -> f64 {
    object[key].as_f64().unwrap_or_else(|| panic!("no {key} in {object}"))
}

pub fn causes(status: &Value) -> Vec<&str> {
    status["causes"].as_array().unwrap().iter().map(|cause| cause.as_str().unwrap()).collect()
}

/// The keys that must be the same whenever two runs saw the same samples.
pub fn counts(summary: &Value) -> [f64; 6] {
    ["samples", "frames_received", "frames_lost", "frames_crc_failed", "bits", "bit_errors"]
        .map(|key| number(summary, key))
}

/// Checks that a command exits with 2, prints no result, and names the cause.
#[track_caller]
pub fn assert_refused(arguments: &str, cause: &str) {
    let output = linewave(arguments).output().unwrap();
    assert_eq!(output.status.code(), Some(2), "{arguments}: {}", stderr(&output));
    assert!(output.stdout.is_empty() && stderr(&output).contains(cause), "{arguments}: {}", stderr(&output));
}

/// A folder that is removed with the value.
pub struct Scratch(tempfile::TempDir, AtomicU32);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap(), AtomicU32::new(0))
    }

    pub fn path(&self, name: &str) -> String {
        PathBuf::from(self.0.path()).join(name).display().to_string()
    }

    /// Writes a new file, and returns its path.
    pub fn file(&self, contents: impl AsRef<[u8]>) -> String {
        let path = self.path(&format!("file-{}", self.1.fetch_add(1, Ordering::Relaxed)));
        std::fs::write(&path, contents).unwrap();
        path
    }
}
