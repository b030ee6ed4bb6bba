//! The `linewave` command.

fn main() -> std::process::ExitCode {
    linewave::cli::main(std::env::args_os().collect()).into()
}
