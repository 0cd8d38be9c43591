//! From a case's `[mesh]` table to a distributed mesh.

use std::path::Path;

use super::coverage::Interior;
use super::partition_file::Partitioned;
use super::spread::{Admit, Spread, check_width, refined, spread_grid};
use super::{Labels, Mesh, WholeMesh, delaunay, gmsh, partition_file};
use crate::case::{Case, CellKind, MeshSource, Pattern, SchemeSpec};
use crate::parallel::Comm;
use crate::{Error, Result};

/// Tells whether a mesh is that of the checkpoint which a run resumes from. It is collective.
pub type IsCheckpointed<'a> = &'a dyn Fn(&Mesh) -> bool;

impl Mesh {
    /// Builds or reads the mesh of a case, with `layers` layers of cells around each rank's vertices. Collective.
    ///
    /// A run whose checkpoint is of the mesh without the case's thin walls gets that mesh, and a warning.
    pub fn load(comm: Comm, case: &Case, layers: usize, admit: Admit, resumed: Option<IsCheckpointed>) -> Result<Self> {
        let mut warnings = Vec::new();
        let mut build = |interior| {
            warnings.clear();
            Self::build(comm, case, layers, admit, interior, &mut warnings)
        };
        let mut mesh = build(Interior::Cut);
        // A pipe cannot be read twice.
        let can_reread =
            || comm.any(matches!(&case.mesh.source, MeshSource::File(path) if comm.is_root() && path.is_file()));
        if let Some(is_checkpointed) = resumed
            && !mesh.as_ref().is_ok_and(|mesh| !mesh.labels.has_thin_walls() || is_checkpointed(mesh))
            && can_reread()
        {
            drop(mesh);
            let uncut = build(Interior::Uncut).ok().filter(is_checkpointed);
            mesh = uncut.map_or_else(|| build(Interior::Cut), Ok);
        }
        warnings.iter().for_each(|warning| comm.warn(warning));
        mesh
    }

    fn build(
        comm: Comm,
        case: &Case,
        layers: usize,
        admit: Admit,
        interior: Interior,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let Spread { mut piece, labels, grid } = spread(comm, case, comm.size(), admit, interior, warnings)?;
        case.check_dimension(labels.dim)?;
        labels.check_coverage(case, interior, warnings)?;
        piece.distribute(comm, layers);
        Ok(Self::new(comm, piece, labels, grid))
    }
}

/// The refined and mapped mesh, with its vertices dealt to `parts` owners. Rank 0 gets the warnings. Collective.
fn spread(
    comm: Comm,
    case: &Case,
    parts: usize,
    admit: Admit,
    interior: Interior,
    warnings: &mut Vec<String>,
) -> Result<Spread> {
    let mut spread = spread_source(comm, case, parts, admit, interior, warnings)?;
    if let MeshSource::Box(shape) = &case.mesh.source {
        spread.map(comm, &case.mesh, shape)?;
    }
    Ok(spread)
}

fn spread_source(
    comm: Comm,
    case: &Case,
    parts: usize,
    admit: Admit,
    interior: Interior,
    warnings: &mut Vec<String>,
) -> Result<Spread> {
    let (spec, only_simplices) = (&case.mesh, matches!(case.scheme, SchemeSpec::Hybrid(_) | SchemeSpec::Vorticity(_)));
    let whole = match &spec.source {
        MeshSource::Box(shape) if shape.pattern != Pattern::Delaunay => {
            return spread_grid(comm, spec, shape, parts, admit);
        }
        MeshSource::Box(shape) => {
            check_width(spec, shape, shape.n)?;
            let vertices = 2.3 * shape.n[0] as f64 * shape.n[1] as f64;
            admit(refined(CellKind::Triangle, 2.0 * vertices, vertices, spec.refine))?;
            comm.on_root(|| delaunay::generate(shape, spec.periodic))?
        }
        MeshSource::Builtin(name, bytes) => {
            comm.on_root(|| gmsh::read_for(bytes, name, spec.periodic, only_simplices))?
        }
        MeshSource::File(path) if partition_file::is_hdf5(comm, path) => {
            return partition_file::read(comm, path, case, parts, admit, interior, warnings);
        }
        MeshSource::File(path) => comm.on_root(|| {
            let bytes = std::fs::read(path)
                .map_err(|e| Error::input(&spec.place, format!("cannot read {}: {e}", path.display())))?;
            gmsh::read_for(&bytes, &path.display().to_string(), spec.periodic, only_simplices)
        })?,
    };
    let mut whole = whole.unwrap_or_default();
    warnings.append(&mut whole.warnings);
    if interior == Interior::Cut {
        comm.on_root(|| whole.cut_thin_walls(&case.boundaries).map_err(|cause| Error::input(&spec.place, cause)))?;
    }
    let WholeMesh { mut piece, labels, .. } = whole;
    let labels = comm.broadcast_text(0, serde_json::to_string(&labels).unwrap_or_default());
    let labels: Labels = serde_json::from_str(&labels).map_err(|e| Error::input(&spec.place, e))?;
    let vertices = piece.points.iter().map(|point| point.vertex.0 + 1).max().unwrap_or(0);
    let kind = piece.cells.first().map_or(0, |cell| cell.kind.into());
    let [kind, cells, vertices] = comm.max([kind, piece.cells.len() as u64, vertices]);
    admit(refined(CellKind::ALL[kind as usize], cells as f64, vertices as f64, spec.refine))?;

    // A coarse mesh is refined on rank 0 until METIS can balance it, and from then on where its parts will live.
    let early =
        (0..spec.refine).take_while(|level| cells << (labels.dim as u32 * level) < 500 * parts as u64).count() as u32;
    (0..early).for_each(|_| piece.refine(comm, &labels.periods));
    comm.on_root(|| piece.assign_owners(parts))?;
    if early < spec.refine {
        piece.send(comm, |piece, c, ranks| {
            ranks.push(piece.points[piece.cells[c].corners[0] as usize].owner as usize % comm.size())
        });
        (early..spec.refine).for_each(|_| piece.refine(comm, &labels.periods));
    }
    Ok(Spread { piece, labels, grid: None })
}

/// Cuts the refined mesh of a case into `parts`, on any number of ranks, and writes it. Collective.
pub fn write_partition(comm: Comm, case: &Case, parts: usize, path: &Path, admit: Admit) -> Result<Partitioned> {
    partition_file::check_replaceable(comm, path)?;
    let mut warnings = Vec::new();
    let spread = spread(comm, case, parts, admit, Interior::Cut, &mut warnings);
    warnings.iter().for_each(|warning| comm.warn(warning));
    partition_file::write(comm, case, spread?, parts, path)
}
