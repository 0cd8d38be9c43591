//! How much memory a job may use.

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use super::Comm;

const MEGABYTE: f64 = (1 << 20) as f64;

pub fn format_bytes(bytes: f64) -> String {
    match bytes / MEGABYTE {
        mb if mb < 1024.0 => format!("{mb:.0} MB"),
        mb if mb < 1024.0 * 1024.0 => format!("{:.1} GB", mb / 1024.0),
        mb if mb < 1e12 => format!("{:.1} TB", mb / 1024.0 / 1024.0),
        _ => format!("{bytes:.1e} bytes"),
    }
}

/// The node's memory, or the limit of this process's control group.
pub fn node_limit() -> Option<f64> {
    let (mut system, own) = (System::new().ok()?, sysinfo::get_current_pid().ok()?);
    system.refresh_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, ProcessRefreshKind::nothing());
    let groups = [system.cgroup_limits(), system.process(own).and_then(|process| process.cgroup_limits())];
    let limits = groups.into_iter().flatten().map(|group| group.total_memory).chain([system.total_memory()]);
    limits.filter(|&limit| limit > 0).min().map(|limit| limit as f64)
}

/// What all ranks may use together, if each takes as much as the others. Collective.
pub fn job_limit(comm: Comm) -> f64 {
    let neighbours = comm.gather_on_node(comm.rank() as u64);
    // One rank of each node asks for all.
    let limit = (neighbours.first() == Some(&(comm.rank() as u64))).then(node_limit).flatten();
    comm.min([limit.unwrap_or(f64::INFINITY) / neighbours.len() as f64])[0] * comm.size() as f64
}
