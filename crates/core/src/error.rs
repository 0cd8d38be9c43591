//! The one error type, and the exit status that each kind maps to.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// The result of any operation of this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a command could not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The user's input is wrong.
    #[error("{place}: {cause}")]
    Input {
        /// The file, line and key, as far as they are known.
        place: String,
        /// What is wrong, and how to mend it.
        cause: String,
    },
    /// A file could not be read or written during a run.
    #[error("{}: {cause}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What the system or HDF5 reported.
        cause: String,
    },
    /// A call into PETSc or METIS failed.
    #[error("{call} failed: {cause}")]
    Library {
        /// The function that was called.
        call: &'static str,
        /// What the library reported.
        cause: String,
    },
    /// An iteration missed its tolerance.
    #[error("{solver} did not converge after {iterations} iterations: {cause}")]
    NoConvergence {
        /// The solver, as the user knows it.
        solver: String,
        /// The iterations spent.
        iterations: usize,
        /// The reason, and what to try.
        cause: String,
    },
    /// The computation went wrong, for example by overflow.
    #[error("{0}")]
    Failed(String),
    /// Another rank met an error.
    #[error("{message}")]
    Remote {
        /// The exit status of that error.
        status: u8,
        /// Its message.
        message: String,
    },
}

impl Error {
    #[doc(hidden)]
    pub fn input(place: impl Display, cause: impl Display) -> Self {
        Self::Input { place: place.to_string(), cause: cause.to_string() }
    }

    #[doc(hidden)]
    pub fn file(path: &Path, cause: impl Display) -> Self {
        Self::File { path: path.to_owned(), cause: cause.to_string() }
    }

    /// The process exit status: 2 for bad input, 1 for a run that failed.
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Input { .. } => 2,
            Self::Remote { status, .. } => *status,
            _ => 1,
        }
    }
}
