//! Reads a field of the last snapshot in another run's fields file. Each rank reads a block of its cells, and passes each on to the
//! ranks whose part of the new mesh lies near it.

use std::path::Path;

use super::vtk_mesh::kind_of;
use crate::case::CellKind;
use crate::fem::{BoxTree, ForeignField, ForeignNode, widened};
use crate::hdf5::{Serial, Shared};
use crate::mesh::vector::{bounds, norm, sub};
use crate::mesh::{MOST_ORDER, Mesh};
use crate::parallel::{Blocks, Comm};
use crate::{Error, Result};

const POINT_DATA: &str = "VTKHDF/PointData";
/// A rank describes its part by 2 to this power boxes.
const COVER_DEPTH: usize = 6;

/// What rank 0 finds out about the file.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Contents {
    dim: u64,
    order: u64,
    cells: u64,
    points: u64,
    /// The index of the last snapshot, and its time.
    last: u64,
    time: f64,
}

fn damaged(path: &Path) -> Error {
    Error::file(path, "it is damaged, or keelflow did not write it")
}

fn inspect(path: &Path) -> Result<Contents> {
    let file = Serial::open(path)?;
    let rows = |name: &str| Ok::<_, Error>(file.shape(name)?.first().copied().unwrap_or(0) as u64);
    let (cells, points) = (rows("VTKHDF/Types")?, rows("VTKHDF/Points")?);
    let times = file.first::<f64>("VTKHDF/Steps/Values", file.attribute::<i64>("VTKHDF/Steps", "NSteps")? as usize)?;
    let kind = file.first::<u8>("VTKHDF/Types", 1)?.first().copied().and_then(kind_of).ok_or_else(|| damaged(path))?;
    let nodes = file.first::<u64>("VTKHDF/Offsets", 2)?[1] as usize;
    let order = (1..=MOST_ORDER).find(|&order| ForeignField::node_count(kind, order) == nodes);
    let (order, &time) = order.zip(times.last()).ok_or_else(|| damaged(path))?;
    Ok(Contents { dim: kind.dim() as u64, order: order as u64, cells, points, last: times.len() as u64 - 1, time })
}

/// The kinds of this rank's block of cells, and the ids of their nodes. Collective.
fn read_cells(comm: Comm, file: &Shared, path: &Path, contents: Contents) -> Result<(Vec<CellKind>, Vec<u64>)> {
    let (block, order) = (Blocks::new(comm, contents.cells, 1).of_rank(comm.rank()), contents.order as usize);
    let types: Vec<u8> = file.read("VTKHDF/Types", block.start, (block.end - block.start) as usize)?;
    let is_possible = |kind: &CellKind| kind.dim() as u64 == contents.dim && (order == 1 || kind.is_simplex());
    let kinds: Option<Vec<_>> = types.into_iter().map(|vtk_type| kind_of(vtk_type).filter(is_possible)).collect();
    let kinds = comm.agree(kinds.ok_or_else(|| damaged(path)))?;
    let count: usize = kinds.iter().map(|&kind| ForeignField::node_count(kind, order)).sum();
    let (first, _) = comm.offset(count as u64);
    // A cell of a higher order has points of its own, in the order of its lattice.
    let ids: Vec<u64> =
        if order == 1 { file.read("VTKHDF/Connectivity", first, count)? } else { (first..).take(count).collect() };
    comm.agree(if ids.iter().all(|&id| id < contents.points) { Ok((kinds, ids)) } else { Err(damaged(path)) })
}

/// Fetches nodes from the ranks that read them. Collective.
fn read_nodes(comm: Comm, file: &Shared, contents: Contents, ids: &[u64], name: &str) -> Result<Vec<ForeignNode>> {
    let blocks = Blocks::new(comm, contents.points, 1);
    let block = blocks.of_rank(comm.rank());
    let length = 3 * (block.end - block.start) as usize;
    let places: Vec<f64> = file.read("VTKHDF/Points", block.start, length)?;
    let (first, repeats) = (contents.last * contents.points + block.start, if name == "velocity" { 1 } else { 3 });
    // A scalar travels as a vector of three copies.
    let values = file.read::<f64>(&format!("{POINT_DATA}/{name}"), first, length / repeats)?;
    let values: Vec<f64> = values.into_iter().flat_map(|value| std::iter::repeat_n(value, repeats)).collect();
    let mut wanted = vec![Vec::new(); comm.size()];
    ids.iter().for_each(|&id| wanted[blocks.holder(id)].push(id));
    let node = |id: u64| [&places, &values].map(|all| all.as_chunks::<3>().0[(id - block.start) as usize]);
    let answers = comm.exchange(wanted).into_iter().map(|ids| ids.into_iter().map(node).collect()).collect();
    let mut answers: Vec<_> = comm.exchange::<ForeignNode>(answers).into_iter().map(Vec::into_iter).collect();
    Ok(ids.iter().filter_map(|&id| answers[blocks.holder(id)].next()).collect())
}

/// Gives each rank the cells that lie within their own size of its part. Collective.
fn distribute(mesh: &Mesh, order: usize, kinds: &[CellKind], nodes: Vec<ForeignNode>) -> ForeignField {
    let (comm, geometry) = (mesh.comm, &mesh.geometry);
    let around =
        |cell: &crate::mesh::Cell| bounds(cell.points().iter().map(|&point| geometry.points[point as usize].x));
    let cover = BoxTree::new(geometry.cells.iter().map(around)).cover(COVER_DEPTH);
    let owners = comm.all_gather(&vec![comm.rank(); cover.len()]);
    let parts = BoxTree::new(comm.all_gather(&cover).into_iter());
    let (mut sent_kinds, mut sent_nodes) = (vec![Vec::new(); comm.size()], vec![Vec::new(); comm.size()]);
    let (mut rest, mut last_sent) = (&nodes[..], vec![usize::MAX; comm.size()]);
    for (cell, &kind) in kinds.iter().enumerate() {
        let own = rest.split_off(..ForeignField::node_count(kind, order)).unwrap_or_default();
        let [low, high] = bounds(own.iter().map(|node| node[0]));
        parts.within(&widened([low, high], norm(sub(high, low))), &mut |part| {
            if std::mem::replace(&mut last_sent[owners[part]], cell) != cell {
                sent_kinds[owners[part]].push(kind as u8);
                sent_nodes[owners[part]].extend_from_slice(own);
            }
        });
    }
    drop(nodes);
    let kinds: Vec<_> =
        comm.exchange(sent_kinds).into_iter().flatten().map(|kind| CellKind::ALL[usize::from(kind)]).collect();
    ForeignField::new(mesh.dim, order, &kinds, comm.exchange(sent_nodes).into_iter().flatten().collect())
}

/// Whether a file has a field at its points. Collective.
pub fn has_field(comm: Comm, path: &Path, name: &str) -> Result<bool> {
    let members = comm.on_root(|| Serial::open(path)?.members(POINT_DATA))?;
    Ok(comm.any(members.is_some_and(|members| members.iter().any(|member| member == name))))
}

/// The velocity or a scalar around this rank's part of the mesh, and the time of its snapshot. Collective.
pub fn last_field(path: &Path, mesh: &Mesh, name: &str) -> Result<(ForeignField, f64)> {
    let comm = mesh.comm;
    let contents: Contents = comm.broadcast(0, comm.on_root(|| inspect(path))?.into_iter().collect())[0];
    if contents.dim as usize != mesh.dim {
        return Err(Error::file(path, format!("its flow is {}D, but the mesh is {}D", contents.dim, mesh.dim)));
    }
    let file = Shared::open(comm, path)?;
    let (kinds, ids) = read_cells(comm, &file, path, contents)?;
    let nodes = read_nodes(comm, &file, contents, &ids, name)?;
    if comm.any(!nodes.as_flattened().as_flattened().iter().all(|number| number.is_finite())) {
        return Err(Error::file(path, format!("its last {name} is not finite")));
    }
    Ok((distribute(mesh, contents.order as usize, &kinds, nodes), contents.time))
}
