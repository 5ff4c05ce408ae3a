//! The one place where text files are read, in whatever encoding and line ends they were saved.

use std::io::Read;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::{Failure, Result};

const MOST_BYTES: u64 = 1 << 30;

pub fn read(path: &str) -> Result<String> {
    let refuse = |cause: &dyn std::fmt::Display| Failure::input(format!("cannot read {path}: {cause}"));
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| refuse(&error))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(refuse(&"it is larger than 1 GiB"));
    }
    decode(&bytes).ok_or_else(|| refuse(&"it is not a text file; from a spreadsheet, save it as CSV"))
}

fn decode(bytes: &[u8]) -> Option<String> {
    // Without a mark, UTF-16 shows by the zero half of each ASCII character.
    let zeros = |offset: usize| {
        4 * bytes.iter().take(400).skip(offset).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len().min(400)
    };
    let encoding = match Encoding::for_bom(bytes) {
        Some((marked, _)) => marked,
        None if zeros(1) => UTF_16LE,
        None if zeros(0) => UTF_16BE,
        None => encoding_rs::UTF_8,
    };
    let (text, malformed) = if encoding == encoding_rs::UTF_8 {
        // Accents of Windows-1252 are not valid UTF-8, so a file of either, or edited as both, reads rightly.
        let pieces = bytes
            .utf8_chunks()
            .flat_map(|chunk| [chunk.valid().into(), WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]);
        (pieces.collect(), false)
    } else {
        let (text, _, malformed) = encoding.decode(bytes);
        (text.into_owned(), malformed)
    };
    // DOS ended its files with a Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    (!malformed && !text.contains('\0')).then(|| text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// The text without the fence of a Markdown code block around it, and the prose outside that. A line with a digit may
/// be data, and stays. Every line keeps its number.
pub fn unfenced(text: String) -> String {
    let is_fence = |line: &&str| {
        let mark = |mark: char| {
            line.trim().strip_prefix(&mark.to_string().repeat(3)).map(|rest| rest.trim_start_matches(mark))
        };
        mark('`').or(mark('~')).is_some_and(|language| language.trim().chars().all(char::is_alphanumeric))
    };
    let fences = Vec::from_iter(text.lines().enumerate().filter(|line| is_fence(&line.1)).map(|line| line.0));
    let inside = match fences[..] {
        [first] if text.lines().take(first).all(|line| line.trim().is_empty()) => first + 1..usize::MAX,
        [first, last] => first + 1..last,
        _ => return text,
    };
    let stays = |index: usize, line: &str| {
        inside.contains(&index) || !fences.contains(&index) && line.contains(|c: char| c.is_ascii_digit())
    };
    text.lines().enumerate().flat_map(|(index, line)| [if stays(index, line) { line } else { "" }, "\n"]).collect()
}
