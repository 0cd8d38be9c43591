//! One rank's part of the mesh, with its ghosts.

use super::vector::{Vector, bounds, norm, sub};
use super::{Adjacency, Cell, Curve, Grid, Labels, Piece, Point};
use crate::parallel::{Comm, GlobalId, IndexMap};
use crate::sorting::{sort_by_key, sorted_places};

/// The cells and points that a rank holds. Threads may share it.
#[derive(Debug)]
pub struct Geometry {
    /// The owned cells, then the ghosts. A cell belongs to the owner of its least vertex, and every cell that touches
    /// an owned vertex is here.
    pub cells: Vec<Cell>,
    pub owned_cells: usize,
    /// Sorted by id.
    pub points: Vec<Point>,
    /// The local vertex of each point.
    pub point_vertex: Vec<u32>,
    /// The first point of each local vertex. For an owned vertex it is the same on any rank count.
    pub vertex_point: Vec<u32>,
    /// The shapes of the cells that follow `first_curved`. They end the owned cells and begin the ghosts, so that few
    /// batches of cells have one.
    curves: Vec<Curve>,
    first_curved: usize,
}

/// A distributed mesh.
#[derive(Debug)]
pub struct Mesh {
    pub comm: Comm,
    pub dim: usize,
    pub labels: Labels,
    pub geometry: Geometry,
    pub vertices: IndexMap,
    pub total_cells: u64,
    pub total_points: u64,
    /// The largest cell diameter.
    pub h: f64,
    /// The corners of the bounding box.
    pub bounds: [Vector; 2],
    /// The structure of a box that is not a Delaunay mesh.
    pub grid: Option<Grid>,
    /// The order of the curved cells, or 1 if no rank has any.
    pub order: usize,
}

impl Geometry {
    /// The shape of a cell, if it is not straight.
    #[inline]
    pub fn curve(&self, cell: usize) -> Option<&Curve> {
        self.curves.get(cell.wrapping_sub(self.first_curved))
    }

    pub fn owned_curved_cells(&self) -> std::ops::Range<usize> {
        self.first_curved..self.owned_cells
    }

    /// The coordinates of a cell's corners; those beyond its count are unused.
    #[inline]
    pub fn corners(&self, cell: usize) -> [Vector; 8] {
        let mut corners = [[0.0; 3]; 8];
        corners.iter_mut().zip(self.cells[cell].points()).for_each(|(x, &p)| *x = self.points[p as usize].x);
        corners
    }

    /// The local vertices at a cell's corners.
    #[inline]
    pub fn cell_vertices(&self, cell: usize) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        self.cells[cell].points().iter().map(|&p| self.point_vertex[p as usize])
    }

    /// The first point of a local vertex, with its id, owner and place.
    #[inline]
    pub fn vertex(&self, vertex: usize) -> &Point {
        &self.points[self.vertex_point[vertex] as usize]
    }

    pub fn diameter(&self, cell: usize) -> f64 {
        let (x, count) = (self.corners(cell), self.cells[cell].points().len());
        (0..count).flat_map(|a| (0..a).map(move |b| norm(sub(x[a], x[b])))).fold(0.0, f64::max)
    }

    /// Among the owned cells.
    pub fn smallest_diameter(&self) -> f64 {
        (0..self.owned_cells).map(|cell| self.diameter(cell)).fold(f64::INFINITY, f64::min)
    }

    /// The (cell, facet, patch) of each boundary facet of the first `cells` cells.
    pub fn boundary_facets(&self, cells: usize) -> impl Iterator<Item = (usize, usize, usize)> + '_ {
        let on_boundary = self.cells[..cells].iter().enumerate().filter(|(_, cell)| cell.patches != [0; 6]);
        on_boundary.flat_map(|(c, cell)| (0..6).filter_map(move |facet| Some((c, facet, cell.patch(facet)?))))
    }
}

/// A point's place on the Z-order curve through the box, which keeps neighbours close in memory.
pub(super) fn z_order(x: Vector, [low, high]: [Vector; 2]) -> u64 {
    let side = (0..3).map(|k| high[k] - low[k]).fold(0.0, f64::max);
    let cell = [0, 1, 2].map(|k| ((x[k] - low[k]) / side * f64::from((1 << 21) - 1)) as u64);
    (0..63).map(|bit| (cell[bit % 3] >> (bit / 3) & 1) << bit).sum()
}

/// Sorts vertices, each given by its points, by the number of their cells, within stretches that stay close in memory.
/// Kernels handle eight rows at once, and pad them to the longest.
fn group_by_degree(vertices: &mut [&[u32]], cells: &[Cell], points: usize) {
    const STRETCH: usize = 64;
    let mut degrees = vec![0u32; points];
    cells.iter().flat_map(Cell::points).for_each(|&point| degrees[point as usize] += 1);
    for stretch in vertices.chunks_mut(STRETCH) {
        sort_by_key(stretch, |copies| (copies.iter().map(|&point| degrees[point as usize]).sum(), 0));
    }
}

impl Mesh {
    /// Numbers a rank's tidy piece, which holds every cell around its own vertices. Collective.
    pub(super) fn new(
        comm: Comm,
        Piece { points, mut cells, mut curves }: Piece,
        labels: Labels,
        grid: Option<Grid>,
    ) -> Self {
        let [low, high] = bounds(points.iter().map(|point| point.x));
        let bounds = [comm.min(low), comm.max(high)];
        let is_ghost = |point: &Point| point.owner as usize != comm.rank();

        let by_vertex = sorted_places(points.len(), &|p| (0, points[p].vertex.0));
        let mut copies: Vec<&[u32]> =
            by_vertex.chunk_by(|&p, &q| points[p as usize].vertex == points[q as usize].vertex).collect();
        // A grid keeps the order of its ids: rows along x then have consecutive neighbours.
        sort_by_key(&mut copies, |copies| match &points[copies[0] as usize] {
            point if is_ghost(point) => (1 + point.owner as u32, 0),
            point => (0, if grid.is_some() { 0 } else { z_order(point.x, bounds) }),
        });
        if grid.is_none() {
            let owned = copies.partition_point(|copies| !is_ghost(&points[copies[0] as usize]));
            group_by_degree(&mut copies[..owned], &cells, points.len());
        }
        let mut point_vertex = vec![0; points.len()];
        for (vertex, copies) in copies.iter().enumerate() {
            copies.iter().for_each(|&p| point_vertex[p as usize] = vertex as u32);
        }
        let vertex_point: Vec<u32> = copies.iter().map(|copies| copies[0]).collect();
        let firsts = || vertex_point.iter().map(|&p| &points[p as usize]);
        let ids: Vec<GlobalId> = firsts().map(|point| point.vertex).collect();
        let ghost_owners: Vec<u32> = firsts().filter(|point| is_ghost(point)).map(|point| point.owner as u32).collect();
        let vertices = IndexMap::new(comm, &ids, &ghost_owners);

        // Owned vertices come first, so this also puts the owned cells first.
        let least =
            |cell: &Cell| cell.points().iter().map(|&p| point_vertex[p as usize]).min_by_key(|&v| ids[v as usize]);
        sort_by_key(&mut cells, |cell| (least(cell).unwrap_or(0), 0));
        let owned_cells = cells.partition_point(|cell| least(cell) < Some(vertices.owned() as u32));
        if !curves.is_empty() {
            sort_by_key(&mut cells[..owned_cells], |cell| (curves.contains_key(&cell.id).into(), 0));
            sort_by_key(&mut cells[owned_cells..], |cell| ((!curves.contains_key(&cell.id)).into(), 0));
        }
        let first_curved = cells[..owned_cells].partition_point(|cell| !curves.contains_key(&cell.id));
        let curves = cells[first_curved..].iter().map_while(|cell| curves.remove(&cell.id)).collect();
        let owned_points = points.iter().filter(|point| !is_ghost(point)).count();
        let [total_cells, total_points] = comm.sum([owned_cells as u64, owned_points as u64]);
        let geometry = Geometry { cells, owned_cells, points, point_vertex, vertex_point, curves, first_curved };
        let [h] = comm.max([(0..owned_cells).map(|cell| geometry.diameter(cell)).fold(0.0, f64::max)]);
        let [order] = comm.max([geometry.curves.first().map_or(1, Curve::order)]);
        Self { order, comm, dim: labels.dim, labels, geometry, vertices, total_cells, total_points, h, bounds, grid }
    }

    /// The structure of a box whose cells all have its `spacing`.
    pub fn plain_grid(&self) -> Option<&Grid> {
        self.grid.as_ref().filter(|grid| !grid.is_mapped)
    }

    /// The diagonal of the bounding box.
    pub fn size(&self) -> f64 {
        norm(sub(self.bounds[1], self.bounds[0]))
    }

    /// The ids of the owned vertices.
    pub fn vertex_ids(&self) -> Vec<GlobalId> {
        (0..self.vertices.owned()).map(|vertex| self.geometry.vertex(vertex).vertex).collect()
    }

    /// The local cells around each owned vertex.
    pub fn cells_around_vertices(&self) -> Adjacency {
        Adjacency::inverse(self.vertices.owned(), self.geometry.cells.len(), |cell| self.geometry.cell_vertices(cell))
    }
}
