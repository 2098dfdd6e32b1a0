//! The `shapewatch` command.

/// It takes memory in huge pages. Faulting in small ones was half of the time of a diagram.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    shapewatch::__run_command_line()
}
