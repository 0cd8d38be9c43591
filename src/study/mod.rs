//! Sweeps over a case's keys, and the reading of results that they share with the report.

pub mod locator;
pub mod snapshots;
pub mod sweep;
pub mod text;
