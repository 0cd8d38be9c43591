//! `flow.initial_from`: another run's last velocity, in the place of the initial data.

use std::path::Path;
use std::sync::Arc;

use crate::case::{Case, Closure, Expr};
use crate::fem::{CellMap, ForeignField};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled};
use crate::output::{FIELDS, Status, Summary, last_velocity};
use crate::parallel::map_on_threads;
use crate::{Error, Result};

/// While it lives, the case's initial velocity is that of the other run.
pub struct Source<'a>(&'a [Expr]);

impl<'a> Source<'a> {
    /// `None` if the case names no run. Collective.
    pub fn read(case: &'a Case, mesh: &Mesh) -> Result<Option<Self>> {
        let (Some(run), Some(initial)) = (&case.flow.initial_from, &case.flow.initial) else { return Ok(None) };
        let (comm, folder) = (mesh.comm, run.value.as_path());
        let refuse = |cause: String| Error::input(&run.place, cause);
        let is_folder = !comm.any(comm.is_root() && folder.is_file());
        let path = if is_folder { folder.join(FIELDS) } else { folder.to_owned() };
        if comm.any(comm.is_root() && !path.exists()) {
            return Err(refuse(format!("{} holds no {FIELDS}; give the --out folder of a run", folder.display())));
        }
        let (field, time) = last_velocity(&path, mesh).map_err(|error| refuse(error.to_string()))?;
        comm.agree(uncovered_point(&field, mesh).map_or(Ok(()), |x| {
            let (folder, x) = (folder.display(), &x[..mesh.dim]);
            Err(refuse(format!(
                "the run in {folder} does not cover this mesh: {x:?} lies more than a cell outside its own"
            )))
        }))?;
        if let Some(doubt) = (is_folder && comm.is_root()).then(|| doubt(folder)).flatten() {
            comm.warn(format!("{}: that run {doubt}; its last snapshot, of time {time:?}, is used", run.place));
        }
        Expr::replace(initial, &(Arc::new(move |x, _| field.at(x).0) as Closure));
        Ok(Some(Self(initial)))
    }
}

/// Frees the other run's cells.
impl Drop for Source<'_> {
    fn drop(&mut self) {
        Expr::replace(self.0, &(Arc::new(|_, _| [0.0; 3]) as Closure));
    }
}

/// Why a run's last snapshot may not be the state that the user has in mind.
fn doubt(folder: &Path) -> Option<&'static str> {
    let text = std::fs::read(folder.join("summary.json")).unwrap_or_default();
    match serde_json::from_slice::<Summary>(&text).map(|summary| summary.status) {
        Ok(Status::Finished | Status::Stopped) => None,
        Ok(Status::Failed) => Some("failed"),
        Err(_) => Some("has no summary, so it is still going or was killed"),
    }
}

/// One of this rank's points and cell centres that the field does not reach.
fn uncovered_point(field: &ForeignField, mesh: &Mesh) -> Option<Vector> {
    let geometry = &mesh.geometry;
    let place = |k: usize| match k.checked_sub(geometry.points.len()).map(|cell| CellMap::new(geometry, cell)) {
        None => geometry.points[k].x,
        Some(CellMap { kind, corners, .. }) => {
            corners.iter().fold([0.0; 3], |sum, &x| add_scaled(sum, 1.0 / kind.corner_count() as f64, x))
        }
    };
    let is_covered = map_on_threads(geometry.points.len() + geometry.owned_cells, |k| field.at(place(k)).1);
    is_covered.iter().position(|&is_covered| !is_covered).map(place)
}
