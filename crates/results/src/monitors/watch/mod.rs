//! Monitors that watch a run for signs of a wrong answer. Each warns once, over all jobs of the run.

pub mod alternation;
pub mod dissipation;
pub mod inflow;
pub mod polygon;
pub mod pressure_inlet;
pub mod speed;
pub mod time_method;
pub mod waves;
