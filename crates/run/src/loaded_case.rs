//! A case as a program sees it, with its fields out of reach.

use std::path::Path;

use crate::{Result, case};

/// One simulation, as a case file and the `--set` options describe it.
#[derive(Clone, Debug)]
pub struct Case(pub(super) case::Case);

impl Case {
    /// Reads a file, or else a built-in case, and applies options of the form `KEY=VALUE`.
    pub fn load(name_or_path: &str, sets: &[String]) -> Result<Self> {
        keelflow_cases::load(name_or_path, sets).map(Self)
    }

    /// Reads a case whose paths are relative to `base_dir`. Messages call it `origin`.
    pub fn from_text(text: &str, origin: &str, base_dir: &Path, sets: &[String]) -> Result<Self> {
        keelflow_cases::from_text(text, origin, base_dir, sets).map(Self)
    }

    /// The case as it was loaded, with every default filled in and expressions as they were written.
    pub fn to_toml(&self) -> String {
        self.0.to_toml()
    }

    /// The dotted keys of [`Self::to_toml`], and their values in TOML.
    pub fn settings(&self) -> impl Iterator<Item = (String, &str)> {
        self.0.settings()
    }
}
