//! The `montegrate` command. Its code is in the library, so that the Python package can carry it too.

fn main() -> std::process::ExitCode {
    // Without this, as on a cluster's node, a library under Mesa prints errors that are none.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    montegrate::command_line(std::env::args_os()).into()
}
