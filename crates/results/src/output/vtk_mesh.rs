//! The mesh as VTK sees it: linear cells on shared points, or Lagrange cells with points of their own.

use std::path::Path;

use super::order::{Order, owned_points};
use crate::Result;
use crate::case::CellKind;
use crate::fem::{CellMap, lattice};
use crate::hdf5::{Serial, Shared};
use crate::mesh::vector::Vector;
use crate::mesh::{Cell, Mesh};
use crate::schemes::Location;

/// The nodes of a Lagrange simplex in VTK's order, as barycentric coordinates times the order: corners, edges,
/// faces and then the interior, where each face and the interior are again simplices of a lower order.
fn vtk_lattice(dim: usize, order: u8) -> Vec<[u8; 4]> {
    const EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]];
    const FACES: [[usize; 3]; 4] = [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]];
    if order == 0 {
        return vec![[0; 4]];
    }
    let on = |corners: &[usize], weights: &[u8]| {
        let mut node = [0; 4];
        corners.iter().zip(weights).for_each(|(&corner, &weight)| node[corner] = weight);
        node
    };
    let inside = |corners: &[usize]| -> Vec<[u8; 4]> {
        let inner = order.checked_sub(corners.len() as u8).map(|order| vtk_lattice(corners.len() - 1, order));
        inner.into_iter().flatten().map(|node| on(corners, &node.map(|weight| weight + 1))).collect()
    };
    let mut nodes: Vec<_> = (0..=dim).map(|corner| on(&[corner], &[order])).collect();
    nodes.extend(EDGES[..3 * (dim - 1)].iter().flat_map(|edge| (1..order).map(|k| on(edge, &[order - k, k]))));
    if dim == 3 {
        nodes.extend(FACES.iter().flat_map(|face| inside(face)));
    }
    nodes.extend(inside(&[0, 1, 2, 3][..=dim]));
    nodes
}

/// The places of the `fem::lattice` nodes of every owned cell.
pub fn cell_nodes(mesh: &Mesh, order: usize) -> Vec<Vector> {
    let reference = |node: &[u8; 4]| [1, 2, 3].map(|a| f64::from(node[a]) / order as f64);
    let nodes: Vec<Vector> = lattice(mesh.dim, order).iter().map(reference).collect();
    let maps = (0..mesh.geometry.owned_cells).map(|cell| CellMap::new(&mesh.geometry, cell));
    maps.flat_map(|map| nodes.iter().map(move |&xi| map.at(xi).x)).collect()
}

/// The coordinates of this rank's items of a field, in the order of its values. For cells, their centres.
pub fn positions(mesh: &Mesh, location: Location, order: usize) -> Vec<Vector> {
    let geometry = &mesh.geometry;
    let centre = |cell: usize| {
        let map = CellMap::new(geometry, cell);
        let corners = &map.corners[..map.kind.corner_count()];
        [0, 1, 2].map(|k| corners.iter().map(|x| x[k]).sum::<f64>() / corners.len() as f64)
    };
    match location {
        Location::Vertices => (0..mesh.vertices.owned()).map(|vertex| geometry.vertex(vertex).x).collect(),
        Location::Cells => (0..geometry.owned_cells).map(centre).collect(),
        Location::CellNodes => cell_nodes(mesh, order),
    }
}

/// The shape of a cell of VTK's type.
pub fn kind_of(vtk_type: u8) -> Option<CellKind> {
    match vtk_type {
        5 | 69 => Some(CellKind::Triangle),
        9 => Some(CellKind::Quad),
        10 | 71 => Some(CellKind::Tet),
        12 => Some(CellKind::Hex),
        _ => None,
    }
}

/// This rank's block of the cells.
#[derive(Default)]
struct Cells {
    types: Vec<u8>,
    connectivity: Vec<i64>,
    /// Where each cell ends in `connectivity`.
    ends: Vec<i64>,
}

impl Cells {
    fn push(&mut self, vtk_type: u8, points: impl Iterator<Item = i64>) {
        self.types.push(vtk_type);
        self.connectivity.extend(points);
        self.ends.push(self.connectivity.len() as i64);
    }

    fn linear_type(kind: CellKind) -> u8 {
        match kind {
            CellKind::Triangle => 5,
            CellKind::Quad => 9,
            CellKind::Tet => 10,
            CellKind::Hex => 12,
        }
    }

    /// Gathers one number per cell at a time, which keeps the peak of memory low. Reals hold any id exactly.
    fn linear(mesh: &Mesh, order: &mut Order) -> Self {
        let geometry = &mesh.geometry;
        let mut gather = |number: &dyn Fn(&Cell) -> f64| {
            order.gather(1, &geometry.cells[..geometry.owned_cells].iter().map(number).collect::<Vec<_>>())
        };
        let kinds: Vec<CellKind> =
            gather(&|cell| cell.kind.into()).iter().map(|&k| CellKind::ALL[k as usize]).collect();
        let mut cells = Self::default();
        kinds.iter().for_each(|&kind| cells.push(Self::linear_type(kind), std::iter::repeat_n(0, kind.corner_count())));
        let [corners] = mesh.comm.max([kinds.iter().map(|kind| kind.corner_count()).max().unwrap_or(0)]);
        for k in 0..corners {
            let ids = gather(&|cell| cell.points().get(k).map_or(0.0, |&p| geometry.points[p as usize].id.0 as f64));
            for ((kind, &end), id) in
                kinds.iter().zip(&cells.ends).zip(ids).filter(|((kind, _), _)| k < kind.corner_count())
            {
                cells.connectivity[end as usize - kind.corner_count() + k] = id as i64;
            }
        }
        cells
    }

    fn lagrange(dim: usize, degree: usize, order: &Order) -> Self {
        let ours = lattice(dim, degree);
        let place = |node: &[u8; 4]| ours.iter().position(|other| other == node);
        let places: Vec<usize> = vtk_lattice(dim, degree as u8).iter().filter_map(place).collect();
        let (kind, curved_type) = if dim == 2 { (CellKind::Triangle, 69) } else { (CellKind::Tet, 71) };
        let vtk_type = if degree == 1 { Self::linear_type(kind) } else { curved_type };
        let mut cells = Self::default();
        for cell in (order.first() as usize..).take(order.count()) {
            cells.push(vtk_type, places.iter().map(|place| (cell * ours.len() + place) as i64));
        }
        cells
    }
}

/// Makes a VTKHDF file that holds the mesh, and what `lay_out` adds. `degree` is that of discontinuous fields.
/// Collective.
pub(super) fn create(
    path: &Path,
    mesh: &Mesh,
    degree: Option<usize>,
    lay_out: impl FnOnce(&Serial) -> Result<()>,
) -> Result<()> {
    let mut order = Order::cells(mesh);
    let (first_cell, total_cells) = (order.first(), order.total);
    let (mut cells, points, first_point, total_points) = if let Some(degree) = degree {
        let nodes = lattice(mesh.dim, degree).len();
        let points = order.gather(3 * nodes, cell_nodes(mesh, degree).as_flattened());
        (Cells::lagrange(mesh.dim, degree, &order), points, first_cell * nodes as u64, total_cells * nodes as u64)
    } else {
        let cells = Cells::linear(mesh, &mut order);
        order = Order::points(mesh);
        let places: Vec<f64> = owned_points(mesh).flat_map(|p| mesh.geometry.points[p].x).collect();
        (cells, order.gather(3, &places), order.first(), order.total)
    };
    let (first_id, total_ids) = mesh.comm.offset(cells.connectivity.len() as u64);
    cells.ends.iter_mut().for_each(|end| *end += first_id as i64);
    mesh.comm.on_root(|| {
        Serial::create(path, 24 * total_points + 8 * total_ids + 9 * total_cells, |file| {
            file.add_group("VTKHDF")?;
            file.add_list_attribute("VTKHDF", "Version", &[2i64, 2])?;
            file.set_text_attribute("VTKHDF", "Type", b"UnstructuredGrid")?;
            for (name, count) in [("Points", total_points), ("Cells", total_cells), ("ConnectivityIds", total_ids)] {
                file.add_list(&format!("VTKHDF/NumberOf{name}"), &[count as i64])?;
            }
            file.add_fixed::<f64>("VTKHDF/Points", total_points, Some(3))?;
            file.add_fixed::<i64>("VTKHDF/Connectivity", total_ids, None)?;
            file.add_fixed::<u8>("VTKHDF/Types", total_cells, None)?;
            file.add_fixed::<i64>("VTKHDF/Offsets", total_cells + 1, None)?;
            file.write("VTKHDF/Offsets", 0, &[0i64])?;
            lay_out(file)
        })
    })?;
    Shared::fill(mesh.comm, path, |file| {
        file.write("VTKHDF/Points", first_point, &points)?;
        file.write("VTKHDF/Connectivity", first_id, &cells.connectivity)?;
        file.write("VTKHDF/Types", first_cell, &cells.types)?;
        file.write("VTKHDF/Offsets", first_cell + 1, &cells.ends)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vtk_order_lists_every_node_once() {
        for (dim, order) in [2, 3].into_iter().flat_map(|dim| (1..=6).map(move |order| (dim, order))) {
            let (mut theirs, mut ours) = (vtk_lattice(dim, order as u8), lattice(dim, order));
            theirs.sort_unstable();
            ours.sort_unstable();
            assert_eq!(theirs, ours);
        }
    }
}
