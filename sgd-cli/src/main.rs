//! The `sgd` command.

fn main() -> std::process::ExitCode {
    sgd_cli::run(std::env::args_os()).into()
}
