//! Users' text: decoding files as editors save them, and quoting them in messages.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. A line that is not UTF-8 is taken as Windows-1252,
/// which covers Latin-1. Lines end in LF or CRLF afterwards.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let encoding = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err("the file is in UTF-32: save it as UTF-8".into()),
        [0xFF, 0xFE, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    let text = match encoding {
        Some(utf16) => utf16.decode_with_bom_removal(bytes).0,
        None => decode_lines(&bytes[Encoding::for_bom(bytes).map_or(0, |(_, length)| length)..]),
    };
    if text.contains('\0') {
        return Err("the file is not text: it holds zero bytes".into());
    }
    let has_lone_return = text.match_indices('\r').any(|(at, _)| text.as_bytes().get(at + 1) != Some(&b'\n'));
    Ok(if has_lone_return { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text })
}

/// Decodes UTF-8, except for the lines that are not.
pub fn decode_lines(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let line = |line| str::from_utf8(line).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(line).0, Cow::from);
    bytes.split_inclusive(|&byte| byte == b'\n').map(line).collect::<String>().into()
}

/// The text in backticks, cut short and on one line.
pub fn quote(text: &str) -> String {
    const LONGEST: usize = 70;
    let shown: String = text.chars().take(LONGEST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(LONGEST).is_some() { "..." } else { "" })
}

/// The candidate that is most like `word`, and the likeness, from 0 to 1.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<(&'a str, f64)> {
    let word: String = word.chars().take(64).flat_map(char::to_lowercase).collect();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        // Jaro-Winkler finds shortened words, and the edit distance finds slips in short ones.
        let slips = strsim::damerau_levenshtein(&word, &candidate) as f64;
        let edits = 1.0 - slips / (word.len() + candidate.len()) as f64;
        if slips <= 1.0 && word.len() > 2 {
            edits.sqrt()
        } else {
            0.5 * (strsim::jaro_winkler(&word, &candidate) + edits)
        }
    };
    candidates.into_iter().map(|candidate| (candidate, likeness(candidate))).min_by(|a, b| b.1.total_cmp(&a.1))
}

/// " (did you mean ...?)" if a candidate is close to `word`, and else nothing.
pub fn suggestion<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    match nearest(word, candidates) {
        Some((candidate, 0.7..)) => format!(" (did you mean `{candidate}`?)"),
        _ => String::new(),
    }
}
