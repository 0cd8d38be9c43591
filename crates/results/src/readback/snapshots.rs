//! Reads a fields file back, on one process, and evaluates its fields within their cells.

use std::path::{Path, PathBuf};

use crate::case::CellKind;
use crate::fem::{CellMap, lagrange, lattice, linear_basis};
use crate::hdf5::Serial;
use crate::mesh::MOST_ORDER;
use crate::mesh::vector::{Vector, add_scaled, bounds, sub};
use crate::output::{PlainGrid, kind_of};
use crate::parallel::{format_bytes, node_limit};
use crate::{Error, Result};

/// A field at one time.
pub struct Field {
    /// 1 or 3.
    pub width: usize,
    pub on_cells: bool,
    pub values: Vec<f64>,
}

impl Field {
    /// The value at a point or a cell. A scalar is the first component.
    pub fn item(&self, index: usize) -> Vector {
        std::array::from_fn(|k| if k < self.width { self.values[index * self.width + k] } else { 0.0 })
    }
}

/// The mesh of a fields file, and the times and names of its fields.
pub struct Snapshots {
    path: PathBuf,
    pub dim: usize,
    pub points: Vec<Vector>,
    pub bounds: [Vector; 2],
    /// Empty for a file that is no time series.
    pub times: Vec<f64>,
    /// Each field's name, and whether it lies on cells.
    names: Vec<(String, bool)>,
    pub order: usize,
    /// Above order 1, the nodes of a cell, whose points are consecutive and in this order.
    nodes: Vec<[u8; 4]>,
    types: Vec<u8>,
    offsets: Vec<u64>,
    connectivity: Vec<u32>,
}

/// Refuses a mesh that would not fit this process, with a few fields and a locator.
fn admit(path: &Path, points: usize, ids: usize) -> Result<()> {
    let needed = 160.0 * points as f64 + 24.0 * ids as f64;
    if node_limit().is_some_and(|limit| needed > 0.7 * limit) || points > u32::MAX as usize {
        return Err(Error::file(path, format!("reading it on one process needs about {}", format_bytes(needed))));
    }
    Ok(())
}

impl Snapshots {
    pub fn open(path: &Path) -> Result<Self> {
        let file = Serial::open(path)?;
        let length = |name: &str| Ok::<_, Error>(file.shape(name)?.first().copied().unwrap_or(0));
        admit(path, length("VTKHDF/Points")?, length("VTKHDF/Connectivity")?)?;
        let groups = file.members("VTKHDF")?;
        let has = |group: &str| groups.iter().any(|name| name == group);
        let mut names = Vec::new();
        for group in ["PointData", "CellData"].into_iter().filter(|group| has(group)) {
            names.extend(file.members(&format!("VTKHDF/{group}"))?.into_iter().map(|name| (name, group == "CellData")));
        }
        let mut times = Vec::new();
        if has("Steps") {
            times = file.list("VTKHDF/Steps/Values")?;
            times.truncate(file.attribute::<i64>("VTKHDF/Steps", "NSteps")? as usize);
        }
        let points = file.list::<f64>("VTKHDF/Points")?.as_chunks().0.to_vec();
        let (types, offsets) = (file.list::<u8>("VTKHDF/Types")?, file.list::<u64>("VTKHDF/Offsets")?);
        let connectivity = file.list::<u32>("VTKHDF/Connectivity")?;

        let foreign = || Error::file(path, "the mesh in it is damaged, or keelflow did not write it");
        let dim = types.first().and_then(|&first| kind_of(first)).ok_or_else(foreign)?.dim();
        let (mut order, mut nodes) = (1, Vec::new());
        if types[0] > 12 {
            order =
                (2..=MOST_ORDER).find(|&k| lattice(dim, k).len() * types.len() == points.len()).ok_or_else(foreign)?;
            nodes = lattice(dim, order);
        }
        let is_whole = |(&vtk_type, ends): (&u8, &[u64])| {
            let count = kind_of(vtk_type).filter(|kind| kind.dim() == dim).map(|k| k.corner_count().max(nodes.len()));
            count.is_some_and(|count| ends[1].checked_sub(ends[0]) == Some(count as u64))
        };
        if offsets.len() != types.len() + 1
            || offsets[types.len()] != connectivity.len() as u64
            || !types.iter().zip(offsets.windows(2)).all(is_whole)
            || connectivity.iter().any(|&point| point as usize >= points.len())
        {
            return Err(foreign());
        }
        let (path, bounds) = (path.to_owned(), bounds(points.iter().copied()));
        Ok(Self { path, dim, points, bounds, times, names, order, nodes, types, offsets, connectivity })
    }

    pub fn cells(&self) -> usize {
        self.types.len()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(|(name, _)| name.as_str())
    }

    /// The index of the last snapshot.
    pub fn last(&self) -> usize {
        self.times.len().saturating_sub(1)
    }

    /// A cell's points, with the corners first.
    pub fn cell_points(&self, cell: usize) -> &[u32] {
        &self.connectivity[self.offsets[cell] as usize..self.offsets[cell + 1] as usize]
    }

    fn kind(&self, cell: usize) -> CellKind {
        kind_of(self.types[cell]).unwrap_or(CellKind::Triangle)
    }

    pub fn corners(&self, cell: usize) -> impl Iterator<Item = Vector> {
        self.cell_points(cell)[..self.kind(cell).corner_count()].iter().map(|&point| self.points[point as usize])
    }

    pub fn map(&self, cell: usize) -> CellMap {
        let mut corners = [[0.0; 3]; 8];
        corners.iter_mut().zip(self.corners(cell)).for_each(|(corner, x)| *corner = x);
        let (straight, points) =
            (CellMap::from_corners(self.kind(cell), corners), &self.points[cell * self.nodes.len()..]);
        let place = |node| points[self.nodes.iter().position(|&known| known == node).unwrap_or(0)];
        if self.order == 1 { straight } else { straight.through(self.order, place) }
    }

    /// A box around a cell. A curved one may bulge a little beyond its nodes.
    pub fn cell_bounds(&self, cell: usize) -> [Vector; 2] {
        let [low, high] = bounds(self.cell_points(cell).iter().map(|&point| self.points[point as usize]));
        let margin = if self.order == 1 { 0.0 } else { 0.05 };
        [add_scaled(low, margin, sub(low, high)), add_scaled(high, margin, sub(high, low))]
    }

    /// Reads one snapshot of a field. The file is open only meanwhile, since a run may be adding to it.
    pub fn field(&self, name: &str, snapshot: usize) -> Result<Field> {
        let on_cells = self.names.iter().any(|(known, on_cells)| known == name && *on_cells);
        let (group, rows) = if on_cells { ("CellData", self.cells()) } else { ("PointData", self.points.len()) };
        let (file, dataset) = (Serial::open(&self.path)?, format!("VTKHDF/{group}/{name}"));
        let width = file.shape(&dataset)?.get(1).copied().unwrap_or(1);
        if width > 3 {
            return Err(Error::file(&self.path, format!("the field {name} is neither a scalar nor a vector")));
        }
        Ok(Field { width, on_cells, values: file.read(&dataset, (snapshot * rows) as u64, rows * width)? })
    }

    /// A field's value at the reference point `xi` of a cell.
    pub fn value(&self, field: &Field, cell: usize, xi: Vector) -> Vector {
        let add = |sum, (point, weight): (usize, f64)| add_scaled(sum, weight, field.item(point));
        if field.on_cells {
            field.item(cell)
        } else if self.order == 1 {
            let points = self.cell_points(cell).iter().map(|&point| point as usize);
            points.zip(linear_basis(self.kind(cell), xi).0).fold([0.0; 3], add)
        } else {
            (cell * self.nodes.len()..).zip(self.nodes.iter().map(|&node| lagrange(node, xi).0)).fold([0.0; 3], add)
        }
    }

    /// Writes other fields at this mesh's points, as a VTKHDF file without times.
    pub fn write_with(&self, path: &Path, fields: &[(&str, Field)]) -> Result<()> {
        let Self { points, types, offsets, connectivity, .. } = self;
        let fields: Vec<_> = fields.iter().map(|(name, field)| (*name, field.width, &field.values[..])).collect();
        PlainGrid { points, types, offsets, connectivity }.write(path, &fields)
    }
}
