//! The `linewave` command.

#![forbid(unsafe_code)]

mod cli;
mod files;
mod report;

fn main() -> std::process::ExitCode {
    cli::main()
}
