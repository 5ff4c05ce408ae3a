pub fn command_line(_: impl IntoIterator<Item = std::ffi::OsString>) -> u8 { 0 }
