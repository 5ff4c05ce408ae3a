//! The `montegrate` command. Its code is in the library, so that the Python package can carry it too.

fn main() -> std::process::ExitCode {
    montegrate::command_line(std::env::args_os()).into()
}
