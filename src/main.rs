//! The `sklar` command.

mod allocator;

fn main() -> std::process::ExitCode {
    sklar::main()
}
