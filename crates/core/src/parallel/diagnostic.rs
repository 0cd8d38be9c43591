//! Errors and warnings on stderr, which all ranks share with their launcher.

use std::io::Write;

/// Prints a line in one write, so that no other process's text lands within it. A closed stderr is no reason to end a run.
pub fn print_diagnostic(line: impl std::fmt::Display) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}
