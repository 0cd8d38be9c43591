//! A VTKHDF file without times, which one process writes.

use std::path::Path;

use crate::Result;
use crate::hdf5::{Serial, disk};
use crate::mesh::vector::Vector;

/// A field at the points: its name, its components, and its values.
pub type PointField<'a> = (&'a str, usize, &'a [f64]);

pub struct PlainGrid<'a> {
    pub points: &'a [Vector],
    /// VTK's type of each cell, where each starts in `connectivity`, and where the last ends.
    pub types: &'a [u8],
    pub offsets: &'a [u64],
    pub connectivity: &'a [u32],
}

impl PlainGrid<'_> {
    pub fn write(&self, path: &Path, fields: &[PointField]) -> Result<()> {
        let [points, cells, ids] =
            [self.points.len(), self.types.len(), self.connectivity.len()].map(|count| count as u64);
        let numbers = fields.iter().map(|(_, _, values)| values.len() as u64).sum::<u64>() + 3 * points + ids;
        let draft = disk::with_suffix(path, disk::UNFINISHED);
        Serial::create(&draft, 8 * numbers + 9 * cells, |file| {
            file.set_attribute("/", "keelflow_fields_version", 1u32)?;
            ["VTKHDF", "VTKHDF/PointData"].iter().try_for_each(|group| file.add_group(group))?;
            file.add_list_attribute("VTKHDF", "Version", &[2i64, 2])?;
            file.set_text_attribute("VTKHDF", "Type", b"UnstructuredGrid")?;
            for (name, count) in [("Points", points), ("Cells", cells), ("ConnectivityIds", ids)] {
                file.add_list(&format!("VTKHDF/NumberOf{name}"), &[count as i64])?;
            }
            file.add_fixed::<i64>("VTKHDF/Connectivity", ids, None)?;
            file.write("VTKHDF/Connectivity", 0, self.connectivity)?;
            file.add_list::<i64>("VTKHDF/Offsets", bytemuck::cast_slice(self.offsets))?;
            file.add_list("VTKHDF/Types", self.types)?;
            let add = |name: &str, width: usize, values: &[f64]| {
                file.add_fixed::<f64>(name, points, (width > 1).then_some(width))?;
                file.write(name, 0, values)
            };
            add("VTKHDF/Points", 3, self.points.as_flattened())?;
            fields.iter().try_for_each(|&(name, width, values)| add(&format!("VTKHDF/PointData/{name}"), width, values))
        })
        .and_then(|()| disk::rename(&draft, path))
        .inspect_err(|_| drop(disk::remove(&draft)))
    }
}

/// Writes segments, triangles and quads, each given by its points.
pub fn write_surface(
    path: &Path,
    points: &[Vector],
    facets: impl Iterator<Item = impl ExactSizeIterator<Item = u32>>,
    fields: &[PointField],
) -> Result<()> {
    let (mut types, mut offsets, mut connectivity) = (Vec::new(), vec![0], Vec::new());
    for facet in facets {
        types.push([3, 5, 9][facet.len() - 2]);
        connectivity.extend(facet);
        offsets.push(connectivity.len() as u64);
    }
    PlainGrid { points, types: &types, offsets: &offsets, connectivity: &connectivity }.write(path, fields)
}
