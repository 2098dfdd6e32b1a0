//! The `shapewatch` command.

fn main() -> std::process::ExitCode {
    shapewatch::__run_command_line()
}
