//! Work that spans runs: sweeps over a case's keys, the published results, and the HTML report.

mod locator;
pub mod report;
mod snapshots;
pub mod sweep;
mod text;
pub mod verify;
