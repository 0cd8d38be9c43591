//! How much memory a run needs, how much there is, and how much it took.

use crate::case::{Case, SolverKind};
use crate::mesh::{Cell, Point, Size};
use crate::parallel::{Comm, format_bytes, node_limit};
use crate::petsc::MAX_INDEX;
use crate::schemes::{self, Outlook, SizeEstimate};
use crate::{Error, Result};

const MEGABYTE: f64 = (1 << 20) as f64;
/// A process with MPI, PETSc and HDF5 started.
const STARTUP_BYTES: f64 = 50.0 * MEGABYTE;
/// The most that a mesh takes while it is built, over what it takes afterwards.
const BUILD_FACTOR: f64 = 2.0;
/// For each cell that rank 0 reads, connects and partitions alone.
const SERIAL_BYTES: f64 = 400.0;
/// The largest part over the mean one.
const IMBALANCE: f64 = 1.03;

/// The predicted size of a run.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub size: Size,
    pub scheme: SizeEstimate,
    pub ranks: usize,
}

impl Estimate {
    pub fn new(case: &Case, size: Size, ranks: usize, outlook: Outlook) -> Self {
        Self { size, scheme: schemes::size_estimate(case, size, outlook), ranks }
    }

    /// The same mesh without a scheme, on other ranks.
    pub fn mesh_alone(self, ranks: usize) -> Self {
        Self { scheme: SizeEstimate::default(), ranks, ..self }
    }

    /// The largest rank's share of the whole, with its ghosts.
    fn share(&self) -> f64 {
        if self.ranks == 1 {
            return 1.0;
        }
        let dim = self.size.kind.dim() as f64;
        let side = (self.size.vertices / self.ranks as f64).powf(1.0 / dim);
        (IMBALANCE * (1.0 + 1.0 / side).powf(dim) / self.ranks as f64).min(1.0)
    }

    /// The peak of a rank once the mesh is dealt out.
    fn part_bytes(&self) -> f64 {
        let mesh = self.size.cells * size_of::<Cell>() as f64 + self.size.vertices * (size_of::<Point>() + 8) as f64;
        let running = self.share() * (mesh + self.scheme.bytes) + self.scheme.lu_bytes / self.ranks as f64;
        STARTUP_BYTES + running.max(self.share() * BUILD_FACTOR * mesh)
    }

    /// The peak of the largest rank, in bytes.
    pub fn rank_bytes(&self) -> f64 {
        self.part_bytes().max(STARTUP_BYTES + SERIAL_BYTES * self.size.serial_cells)
    }

    /// The peak of `ranks` ranks together, rank 0 among them or not.
    pub fn bytes_of(&self, ranks: usize, with_root: bool) -> f64 {
        let alone = if with_root { SERIAL_BYTES * self.size.serial_cells } else { 0.0 };
        (ranks as f64 * self.part_bytes()).max(ranks as f64 * STARTUP_BYTES + alone)
    }

    fn too_large(&self, case: &Case, cause: String) -> Error {
        Error::input(&case.mesh.place, format!("the mesh of {:.3e} cells is too large for {cause}", self.size.cells))
    }

    /// Refuses what no index can count. Not collective.
    pub fn check_indices(&self, case: &Case) -> Result<()> {
        let (SizeEstimate { unknowns, matrix_entries, .. }, most) = (self.scheme, MAX_INDEX as f64);
        let corners = self.size.cells * self.size.kind.corner_count() as f64;
        let wide = "a PETSc built with --with-64-bit-indices";
        let cause = if unknowns > most {
            format!("PetscInt, which counts {MAX_INDEX} and not {unknowns:.3e} unknowns; use {wide}")
        } else if matrix_entries * self.share() > most {
            let entries = matrix_entries * self.share();
            format!(
                "PetscInt, which counts {MAX_INDEX} and not {entries:.3e} matrix entries on a rank; use more ranks, or {wide}"
            )
        } else if (corners.max(unknowns) * self.share()).max(self.size.serial_cells) > f64::from(u32::MAX) {
            format!("the 32-bit local indices of {} rank(s); use more ranks", self.ranks)
        } else {
            return Ok(());
        };
        Err(self.too_large(
            case,
            format!("{cause} (the run needs about {} of memory)", format_bytes(self.bytes_of(self.ranks, true))),
        ))
    }

    /// Refuses what this job cannot hold. Collective.
    pub fn admit(&self, comm: Comm, case: &Case) -> Result<()> {
        self.check_indices(case)?;
        let neighbours = comm.gather_on_node(comm.rank() as u64);
        let needed = self.bytes_of(neighbours.len(), neighbours.contains(&0));
        // One rank of each node asks for all.
        let limit = (neighbours.first() == Some(&(comm.rank() as u64))).then(node_limit).flatten();
        comm.agree(match limit {
            Some(limit) if needed > limit => {
                let nodes = (self.bytes_of(self.ranks, true) / (0.9 * limit)).ceil();
                let (needed, limit) = (format_bytes(needed), format_bytes(limit));
                let is_for_step =
                    self.scheme.method == "lu" && case.solver.kind == SolverKind::Auto && !case.time.is_steady();
                let other =
                    if is_for_step { ", or a smaller time.dt, since a step this large needs sparse LU" } else { "" };
                let cause = format!("the memory: it needs about {needed} on a node where this job may use {limit}");
                Err(self.too_large(case, format!("{cause}; use {nodes} such nodes or more, or a coarser mesh{other}")))
            }
            _ => Ok(()),
        })
    }
}

/// Forgets the peak of earlier runs in this process, where the system allows it.
pub fn reset_peak() {
    let _ = std::fs::write("/proc/self/clear_refs", "5");
}

/// This process's peak resident memory, or 0 where the system does not tell.
pub fn peak_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = |line: &str| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse::<f64>().ok();
    status.lines().find_map(kilobytes).unwrap_or(0.0) / 1024.0
}
