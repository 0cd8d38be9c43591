//! Checks that a partition file is cut along the thin walls of a case, and no others.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Cell, Labels, Location, Piece, gmsh};
use crate::case::{Boundary, Case};
use crate::parallel::{Comm, number_keys};
use crate::{Error, Result};

/// A partition file spares its runs the reading of a large Gmsh file, so none above this size is read for a check.
const MOST_GMSH_BYTES: u64 = 100 << 20;

/// The Gmsh file that a partition file was made from.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Source {
    pub file: String,
    pub refine: u32,
}

/// A partition file as a case opens it.
pub(super) struct Opened<'a> {
    pub case: &'a Case,
    pub path: &'a Path,
    pub parts: usize,
    pub source: Option<&'a Source>,
}

fn shell_word(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "/._-+:".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The conditions on groups that may have interior facets. Those are Gmsh's, which unlike a box's have numbers.
fn named_conditions<'a>(case: &'a Case, labels: &'a Labels) -> impl Iterator<Item = &'a Boundary> {
    let is_from_gmsh = labels.groups.iter().any(|group| group.number.is_some());
    case.boundaries.iter().filter(move |boundary| is_from_gmsh && labels.has_group(&boundary.group.value))
}

/// The conditions that make a thin wall, if their group has interior facets.
fn closed_conditions<'a>(case: &'a Case, labels: &'a Labels) -> impl Iterator<Item = &'a Boundary> {
    named_conditions(case, labels).filter(|boundary| !boundary.kind.is_open())
}

impl Opened<'_> {
    /// The advice to make the file again, with the command.
    fn remake(&self) -> String {
        let mesh = match (self.source, &self.case.mesh.replaced_file) {
            (Some(source), _) => {
                format!(" --set mesh.file={} --set mesh.refine={}", shell_word(&source.file), source.refine)
            }
            (None, Some(_)) => String::new(),
            (None, None) => " --set mesh.file=GMSH_FILE".into(),
        };
        format!(
            "make it again with `keelflow partition {}{mesh} --ranks {} --out {}`, and any other --set options that \
             shape the mesh or its boundaries",
            shell_word(&self.case.origin),
            self.parts,
            shell_word(&self.path.to_string_lossy())
        )
    }

    fn refusal(&self, place: &str, cause: String) -> Result<()> {
        Err(Error::input(place, format!("the partition file {} {cause}; {}", self.path.display(), self.remake())))
    }

    /// Where a file has no record of the facets off its boundary, takes that of the Gmsh file that the case file
    /// names, if it has the same groups. Collective.
    pub fn recover_tags(&self, comm: Comm, labels: &mut Labels) {
        if labels.tagged.is_some() || named_conditions(self.case, labels).next().is_none() {
            return;
        }
        let read = |path: &PathBuf| {
            std::fs::metadata(path).ok().filter(|file| file.is_file() && file.len() <= MOST_GMSH_BYTES)?;
            let mesh = gmsh::read(&std::fs::read(path).ok()?, "", gmsh::Wishes::of(self.case)).ok()?;
            mesh.labels.tagged.filter(|_| mesh.labels.groups == labels.groups && mesh.labels.patches == labels.patches)
        };
        let tagged = self.case.mesh.replaced_file.as_ref().filter(|_| comm.is_root()).and_then(read);
        labels.tagged = comm.broadcast_json(&tagged).unwrap_or_default();
    }

    /// Refuses a file that has a thin wall where the case has none.
    pub fn check_no_extra_walls(&self, labels: &Labels) -> Result<()> {
        let mut walls = labels.tagged_at(Location::ThinWall);
        let Some(extra) = walls.find(|set| labels.wall_on(set, &self.case.boundaries).is_none()) else { return Ok(()) };
        let groups: Vec<_> = extra.groups.iter().map(|&group| format!("`{}`", labels.groups[group].title())).collect();
        let cause = format!("is cut along {}, which this case does not make a thin wall", groups.join(", "));
        self.refusal(&self.case.mesh.place, cause)
    }

    /// Refuses a file that lacks a thin wall of the case.
    pub fn check_no_missing_walls(&self, labels: &Labels) -> Result<()> {
        for Boundary { group, .. } in closed_conditions(self.case, labels) {
            let (name, uncut) = (&group.value, labels.count(&group.value, Location::Interior));
            if uncut > 0 {
                let cause = format!("lacks the thin wall on the {uncut} interior facet(s) of `{name}`");
                return self.refusal(&group.place, cause);
            }
            if labels.tagged.is_none() && !labels.has_patches(name) {
                let cause = format!("has no facets of `{name}`: it is from a keelflow that left interior facets out");
                return self.refusal(&group.place, cause);
            }
        }
        Ok(())
    }

    /// A warning for a file without a record of its interior facets, if its numbering suggests some. Collective.
    pub fn doubt(&self, comm: Comm, labels: &Labels, piece: &Piece) -> Option<String> {
        let names: Vec<_> = closed_conditions(self.case, labels).map(|b| format!("`{}`", b.group.value)).collect();
        let can_tell = labels.tagged.is_none() && !names.is_empty() && labels.periods.is_empty();
        (can_tell && has_interior_geometry(comm, piece)).then(|| {
            format!(
                "{}: the partition file {} is from a keelflow that left interior facets out, and its geometry seems \
                 to have points or curves inside the fluid; if they are a thin wall in {}, fluid passes through it; \
                 to be sure, {}",
                self.case.mesh.place,
                self.path.display(),
                names.join(" or "),
                self.remake()
            )
        })
    }
}

/// Gmsh numbers the nodes of points first, then those of curves, surfaces and volumes. So the boundary has the first
/// numbers, unless the geometry goes on inside. A refined mesh has lost this order, and gives `false`. Collective.
fn has_interior_geometry(comm: Comm, piece: &Piece) -> bool {
    let id = |cell: &Cell, corner: usize| piece.points[cell.corners[corner] as usize].id.0;
    // In a refined mesh, corner k of child k is a point of the parent, and so has the least id of its cell.
    let could_be_refined = |cell: &Cell| {
        let child = (cell.id.0 % (1 << cell.kind().dim())) as usize;
        let corners = 0..cell.points().len();
        !corners.contains(&child) || corners.min_by_key(|&corner| id(cell, corner)) == Some(child)
    };
    if !comm.any(!piece.cells.iter().all(could_be_refined)) {
        return false;
    }
    let mut on_boundary = Vec::new();
    for cell in &piece.cells {
        let facets = cell.kind().facets().iter().enumerate().filter(|&(facet, _)| cell.patch(facet).is_some());
        on_boundary.extend(facets.flat_map(|(_, corners)| corners.iter().map(|&corner| [id(cell, corner)])));
    }
    let [end] = comm.max([on_boundary.iter().map(|[id]| id + 1).max().unwrap_or(1)]);
    number_keys(comm, &on_boundary, end).1 < end
}
