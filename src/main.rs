//! The `stowage` command.

fn main() -> std::process::ExitCode {
    stowage::main()
}
