//! `flow.initial_from`: another run's last velocity and scalars, in the place of the initial data.

use std::path::Path;
use std::sync::Arc;

use crate::case::{Case, Closure, Expr};
use crate::fem::ForeignField;
use crate::mesh::Mesh;
use crate::output::{FIELDS, Status, Summary, has_field, last_field};
use crate::{Error, Result};

/// While it lives, the case's initial velocity is that of the other run, and so is each scalar that both have.
pub struct Source<'a>(Vec<&'a [Expr]>);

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
        let read = |name: &str| last_field(&path, mesh, name).map_err(|error| refuse(error.to_string()));
        let (field, time) = read("velocity")?;
        comm.agree(field.uncovered_point(&mesh.geometry).map_or(Ok(()), |x| {
            let (folder, x) = (folder.display(), &x[..mesh.dim]);
            Err(refuse(format!(
                "the run in {folder} does not cover this mesh: {x:?} lies more than a cell outside its own"
            )))
        }))?;
        if let Some(doubt) = (is_folder && comm.is_root()).then(|| doubt(folder)).flatten() {
            comm.warn(format!("{}: that run {doubt}; its last snapshot, of time {time:?}, is used", run.place));
        }
        let mut source = Self(Vec::new());
        let mut replace = |data: &'a [Expr], field: ForeignField| {
            Expr::replace(data, &(Arc::new(move |x, _| field.at(x).0) as Closure));
            source.0.push(data);
        };
        replace(initial, field);
        for scalar in &case.scalars {
            if has_field(comm, &path, &scalar.name)? {
                replace(std::slice::from_ref(&scalar.initial), read(&scalar.name)?.0);
            }
        }
        Ok(Some(source))
    }
}

/// Frees the other run's cells.
impl Drop for Source<'_> {
    fn drop(&mut self) {
        self.0.iter().for_each(|data| Expr::replace(data, &(Arc::new(|_, _| [0.0; 3]) as Closure)));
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
