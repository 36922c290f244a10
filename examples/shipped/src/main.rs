//! The `sgd` command, with two more models.

mod models;

fn main() -> std::process::ExitCode {
    sgd_cli::run_with(std::env::args_os(), models::all()).into()
}
