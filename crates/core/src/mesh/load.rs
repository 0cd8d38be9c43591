//! From a case's `[mesh]` table to a distributed mesh.

use std::path::Path;

use super::coverage::Interior;
use super::partition_file::Partitioned;
use super::spread::{Admit, Loader, Spread, check_width, refined, spread_grid};
use super::whole::show;
use super::{Labels, Mesh, WholeMesh, delaunay, gmsh, partition_file};
use crate::case::{Case, CellKind, MeshSource, Pattern, SchemeSpec};
use crate::parallel::Comm;
use crate::{Error, Result};

/// Tells whether a mesh is that of the checkpoint which a run resumes from. It is collective.
pub type IsCheckpointed<'a> = &'a dyn Fn(&Mesh) -> bool;

const STRAIGHTENED: &str =
    "the run resumes on the mesh of its checkpoint, whose cells are straight; --force starts anew";

impl Mesh {
    /// Builds or reads the mesh of a case, with `layers` layers of cells around each rank's vertices. Collective.
    ///
    /// A run whose checkpoint is of the mesh without the case's thin walls or its curves gets that mesh, and a warning.
    pub fn load(comm: Comm, case: &Case, layers: usize, admit: Admit, resumed: Option<IsCheckpointed>) -> Result<Self> {
        let build = |case: &Case, interior| {
            let mut loader = Loader { comm, case, parts: comm.size(), admit, interior, warnings: Vec::new() };
            (loader.mesh(layers), loader.warnings)
        };
        let (mut mesh, mut warnings) = build(case, Interior::Cut);
        let [has_walls, has_curves] =
            mesh.as_ref().map_or([true; 2], |mesh| [mesh.labels.has_thin_walls(), mesh.labels.curve_order > 0]);
        // A pipe cannot be read twice.
        let can_reread =
            || comm.any(matches!(&case.mesh.source, MeshSource::File(path) if comm.is_root() && path.is_file()));
        if let Some(is_checkpointed) = resumed
            && (has_walls || has_curves)
            && !mesh.as_ref().is_ok_and(is_checkpointed)
            && can_reread()
        {
            drop(mesh);
            let mut straight = case.clone();
            straight.mesh.curved = Some(false);
            let may_straighten = has_curves && case.mesh.curved.is_none();
            let earlier = [
                (has_walls, case, Interior::Uncut),
                (may_straighten, &straight, Interior::Cut),
                (has_walls && may_straighten, &straight, Interior::Uncut),
            ];
            let found = earlier.into_iter().filter(|variant| variant.0).find_map(|(_, variant, interior)| {
                let (mesh, mut warnings) = build(variant, interior);
                warnings.extend(
                    (variant.mesh.curved != case.mesh.curved).then(|| format!("{}: {STRAIGHTENED}", case.mesh.place)),
                );
                mesh.as_ref().is_ok_and(is_checkpointed).then_some((mesh, warnings))
            });
            (mesh, warnings) = found.unwrap_or_else(|| build(case, Interior::Cut));
        }
        warnings.iter().for_each(|warning| comm.warn(warning));
        mesh
    }
}

impl Loader<'_> {
    /// Collective.
    fn mesh(&mut self, layers: usize) -> Result<Mesh> {
        let (case, Spread { mut piece, labels, grid }) = (self.case, self.spread()?);
        case.check_dimension(labels.dim)?;
        labels.check_coverage(case, self.interior, &mut self.warnings)?;
        if !matches!(case.scheme, SchemeSpec::Hybrid(_)) {
            piece.curves.clear();
            if labels.curve_order > 0 && case.mesh.refine == 0 {
                self.warnings.push(format!(
                    "{}: the `{}` scheme takes curved cells by their corners; mesh.refine follows the curves, and so does `hybrid`",
                    case.mesh.place,
                    case.scheme.name()
                ));
            }
        }
        piece.distribute(self.comm, layers);
        Ok(Mesh::new(self.comm, piece, labels, grid))
    }

    /// The refined and mapped mesh, with its vertices dealt to their owners. Collective.
    fn spread(&mut self) -> Result<Spread> {
        let (mut spread, spec) = (self.spread_source()?, &self.case.mesh);
        if let MeshSource::Box(shape) = &spec.source {
            spread.map(self.comm, spec, shape)?;
        }
        if spread.labels.curve_order > 0 {
            self.comm.agree(spread.piece.folded_cell().map_or(Ok(()), |x| {
                let (x, advice) = (show(spread.labels.dim, x), "mesh more finely there, or set mesh.curved = false");
                Err(Error::input(
                    &spec.place,
                    format!("refining along the curves turns the cell at {x} inside out; {advice}"),
                ))
            }))?;
        }
        Ok(spread)
    }

    fn spread_source(&mut self) -> Result<Spread> {
        let Self { comm, case, parts, admit, interior, .. } = *self;
        let (spec, wishes) = (&case.mesh, gmsh::Wishes::of(case));
        let whole = match &spec.source {
            MeshSource::Box(shape) if shape.pattern != Pattern::Delaunay => {
                return spread_grid(comm, spec, shape, parts, admit);
            }
            MeshSource::Box(shape) => {
                check_width(spec, shape, shape.n)?;
                let vertices = 2.3 * shape.n[0] as f64 * shape.n[1] as f64;
                admit(refined(CellKind::Triangle, 2.0 * vertices, vertices, spec.refine))?;
                comm.on_root(|| delaunay::generate(shape, spec.periodic, &spec.place))?
            }
            MeshSource::Builtin(name, bytes) => comm.on_root(|| gmsh::read(bytes, name, wishes))?,
            MeshSource::File(path) if partition_file::is_hdf5(comm, path) => {
                return partition_file::read(self, path);
            }
            MeshSource::File(path) => comm.on_root(|| {
                let bytes = std::fs::read(path)
                    .map_err(|e| Error::input(&spec.place, format!("cannot read {}: {e}", path.display())))?;
                gmsh::read(&bytes, &path.display().to_string(), wishes)
            })?,
        };
        let mut whole = whole.unwrap_or_default();
        self.warnings.append(&mut whole.warnings);
        if interior == Interior::Cut {
            comm.on_root(|| whole.cut_thin_walls(&case.boundaries).map_err(|cause| Error::input(&spec.place, cause)))?;
        }
        let WholeMesh { mut piece, labels, .. } = whole;
        let labels: Labels = comm.broadcast_json(&labels).map_err(|e| Error::input(&spec.place, e))?;
        let vertices = piece.points.iter().map(|point| point.vertex.0 + 1).max().unwrap_or(0);
        let kind = piece.cells.first().map_or(0, |cell| cell.kind.into());
        let [kind, cells, vertices] = comm.max([kind, piece.cells.len() as u64, vertices]);
        admit(refined(CellKind::ALL[kind as usize], cells as f64, vertices as f64, spec.refine))?;

        // A coarse mesh is refined on rank 0 until METIS can balance it, and from then on where its parts will live.
        let early = (0..spec.refine)
            .take_while(|level| cells << (labels.dim as u32 * level) < 500 * parts as u64)
            .count() as u32;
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
}

/// Cuts the refined mesh of a case into `parts`, on any number of ranks, and writes it. Collective.
pub fn write_partition(comm: Comm, case: &Case, parts: usize, path: &Path, admit: Admit) -> Result<Partitioned> {
    partition_file::check_replaceable(comm, path)?;
    let mut loader = Loader { comm, case, parts, admit, interior: Interior::Cut, warnings: Vec::new() };
    let spread = loader.spread();
    loader.warnings.iter().for_each(|warning| comm.warn(warning));
    partition_file::write(comm, case, spread?, parts, path)
}
