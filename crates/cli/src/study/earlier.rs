//! What a resumed study may keep of the runs in its folder.

use std::collections::BTreeMap;
use std::path::Path;

use super::Table;
use super::members::Member;
use crate::output::{CHECKPOINTS, Status, Summary, checkpoint};
use crate::parallel::Comm;
use crate::{Error, Result};

/// The settings that a resumed member may change, since they leave the steps so far as they are.
const MAY_CHANGE: [&str; 7] =
    ["time.end", "time.max_steps", "time.tolerance", "output.", "solver.", "monitor.", "exact."];

/// The keys in which a member differs from the case that its folder was made with. Not collective.
fn changed_keys(member: &Member, path: &Path) -> Result<Vec<String>> {
    let old = keelflow_cases::load(&path.to_string_lossy(), &[])?;
    let [old, new] = [&old, &member.case].map(|case| case.settings().collect::<BTreeMap<_, _>>());
    // Earlier releases stored these defaults as numbers.
    let is_default = |key: &String| match key.as_str() {
        "solver.rtol" => old[key].parse() == Ok(1e-9) && member.case.solver.is_rtol_auto,
        "solver.max_iterations" => old[key] == "200" && member.case.solver.is_limit_auto,
        _ => false,
    };
    Ok(old.keys().chain(new.keys()).filter(|&key| old.get(key) != new.get(key) && !is_default(key)).cloned().collect())
}

/// The summary of a member's earlier run, if it still holds. Refuses a run that this study cannot go on with. Collective.
pub fn summary(comm: Comm, member: &Member, folder: &Path) -> Result<Option<Summary>> {
    let (path, mesh) = (folder.join("case.toml"), checkpoint::mesh_of(comm, &folder.join(CHECKPOINTS))?);
    let table = checkpoint::changed_table(comm, &folder.join(CHECKPOINTS), &member.case)?;
    let refuse =
        |cause: String| Err(Error::input(path.display(), cause + "; start anew with --force or another --out"));
    let text = comm.on_root(|| {
        if !path.exists() {
            return Ok(String::new());
        }
        let mut changed = changed_keys(member, &path)?;
        // The mesh itself tells more than its path: the file may have been moved, or written anew.
        changed.retain(|key| key != "mesh.file" || mesh.is_none());
        changed.retain(|key| !key.starts_with("tables.") || mesh.is_none());
        changed.extend(table);
        if let Some(key) = changed.iter().find(|key| !MAY_CHANGE.iter().any(|start| key.starts_with(start))) {
            return refuse(format!("this run was made with another {key}"));
        }
        if mesh.is_some_and(|mesh| mesh != member.mesh) {
            return refuse("this run was made on another mesh".into());
        }
        let text = std::fs::read_to_string(folder.join("summary.json")).unwrap_or_default();
        let Ok(summary) = serde_json::from_str::<Summary>(&text) else { return Ok(String::new()) };
        if let Some(end) = member.end.filter(|&end| summary.time > end * (1.0 + 1e-9)) {
            return refuse(format!("this run has reached t = {}, which is after time.end = {end}", summary.time));
        }
        let is_solvers = |key: &String| key.starts_with("solver.") && summary.status == Status::Finished;
        if let Some(key) = changed.iter().find(|key| is_solvers(key)) {
            let label = &member.label;
            comm.warn(format!(
                "the run with {label} keeps the steps that it took with another {key}; --force repeats them"
            ));
        }
        Ok(if changed.iter().all(is_solvers) { text } else { String::new() })
    })?;
    Ok(serde_json::from_str(&comm.broadcast_text(0, text.unwrap_or_default())).ok())
}

/// Tells of runs that the table has and will lose. Not collective.
pub fn warn_of_dropped_runs(comm: Comm, out: &Path, members: &[Member]) {
    let rows = comm.is_root().then(|| Table::read(out).ok()).flatten().into_iter().flat_map(|old| old.rows);
    let dropped = rows.filter(|row| row.status.is_some() && members.iter().all(|member| member.folder != row.folder));
    let folders: Vec<String> = dropped.map(|row| row.folder).collect();
    if !folders.is_empty() {
        let folders = folders.join(", ");
        comm.warn(format!(
            "the table leaves out these earlier runs, whose folders stay for a later --resume: {folders}"
        ));
    }
}
