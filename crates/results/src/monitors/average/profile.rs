//! `profile.csv`: the averages in time, averaged also along some axes of a box.
//!
//! A row is a grid line or plane along those axes. Each edge or facet of a cell that lies in it gives its points the same
//! weight, which is the trapezoidal rule for a linear element.

use super::moments::{Moments, Series};
use crate::case::Placed;
use crate::fem::lattice;
use crate::hdf5::disk;
use crate::mesh::vector::{Vector, add_scaled};
use crate::mesh::{Grid, Mesh};
use crate::monitors::monitor::AXES;
use crate::output::{Folder, push_row};
use crate::parallel::Comm;
use crate::sorting::sort_by_key;
use crate::{Error, Result};

pub struct Profile {
    /// The axes that are left.
    axes: Vec<usize>,
    /// The coordinates of each row.
    places: Vec<Vector>,
    /// A row, one of this rank's points, and its weight there. A row's weights sum to 1 over the ranks.
    shares: Vec<(usize, usize, f64)>,
}

fn grid_of<'a>(mesh: &'a Mesh, over: &Placed<[bool; 3]>) -> Result<&'a Grid> {
    let refuse = |cause: &str| Err(Error::input(&over.place, cause));
    let Some(grid) = &mesh.grid else {
        return refuse("needs a box with rows of cells, not a mesh file or a Delaunay mesh");
    };
    if mesh.dim == 2 && over.value[2] {
        return refuse("lists z, but the mesh is 2D");
    }
    match (0..mesh.dim).find(|&k| over.value[k] && !grid.uniform[k]) {
        Some(k) => refuse(&format!("lists {}, but mesh.map makes the cells differ along that axis", AXES[k])),
        None => Ok(grid),
    }
}

fn sum_over_ranks<const N: usize>(comm: Comm, shares: &[[f64; N]]) -> Vec<[f64; N]> {
    let mut sums = shares.to_vec();
    comm.sum_into(shares.as_flattened(), sums.as_flattened_mut());
    sums
}

impl Profile {
    /// `cell_order` is that of discontinuous fields. `None` without any axis to average over. Collective.
    pub fn new(mesh: &Mesh, over: &Placed<[bool; 3]>, cell_order: Option<usize>) -> Result<Option<Self>> {
        if over.value == [false; 3] {
            return Ok(None);
        }
        let (counts, geometry) = (grid_of(mesh, over)?.spec.n.map(|n| n as usize + 1), &mesh.geometry);
        let axes: Vec<usize> = (0..mesh.dim).filter(|&k| !over.value[k]).collect();
        let row_of = |point: u32| {
            let id = geometry.points[point as usize].id.0 as usize;
            let index = [id % counts[0], id / counts[0] % counts[1], id / counts[0] / counts[1]];
            axes.iter().rev().fold(0, |row, &k| row * counts[k] + index[k])
        };
        let nodes = cell_order.map(|order| lattice(mesh.dim, order));
        let (mut shares, mut totals) = (Vec::new(), vec![[0.0; 4]; axes.iter().map(|&k| counts[k]).product()]);
        let mut add = |row: usize, point: usize, corner: u32| {
            let [x, y, z] = geometry.points[corner as usize].x;
            totals[row] = std::array::from_fn(|k| totals[row][k] + [x, y, z, 1.0][k]);
            match shares.last_mut() {
                Some((last_row, last_point, weight)) if (*last_row, *last_point) == (row, point) => *weight += 1.0,
                _ => shares.push((row, point, 1.0)),
            }
        };
        for (index, cell) in geometry.cells.iter().enumerate() {
            let corners = cell.points();
            let rows: [usize; 8] = std::array::from_fn(|a| corners.get(a).map_or(usize::MAX, |&point| row_of(point)));
            let spans_row = |a: &usize| rows.iter().filter(|&&row| row == rows[*a]).count() > mesh.dim - axes.len();
            match &nodes {
                None => (0..corners.len()).filter(spans_row).for_each(|a| {
                    let vertex = geometry.point_vertex[corners[a] as usize] as usize;
                    if vertex < mesh.vertices.owned() {
                        add(rows[a], vertex, corners[a]);
                    }
                }),
                Some(nodes) if index < geometry.owned_cells => {
                    for (k, node) in nodes.iter().enumerate() {
                        let support = || (0..4).filter(|&a| node[a] > 0);
                        let first = support().next().filter(|&a| support().all(|b| rows[b] == rows[a]));
                        first.filter(spans_row).inspect(|&a| add(rows[a], index * nodes.len() + k, corners[a]));
                    }
                }
                Some(_) => (),
            }
        }
        let totals = sum_over_ranks(mesh.comm, &totals);
        sort_by_key(&mut shares, |&(row, point, _)| (point as u32, row as u64));
        let merge = |same: &[(usize, usize, f64)]| {
            (same[0].0, same[0].1, same.iter().map(|share| share.2).sum::<f64>() / totals[same[0].0][3])
        };
        Ok(Some(Self {
            shares: shares.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(merge).collect(),
            places: totals.iter().map(|&[x, y, z, count]| add_scaled([0.0; 3], 1.0 / count, [x, y, z])).collect(),
            axes,
        }))
    }

    /// The moments of each row. The covariances are about the row's mean, so they include what stands still but varies along
    /// it. Collective.
    fn rows(&self, comm: Comm, series: &Series, share: f64) -> Vec<Moments> {
        let (mut means, mut stresses) = (vec![[0.0; 4]; self.places.len()], vec![[0.0; 6]; self.places.len()]);
        for &(row, point, weight) in &self.shares {
            means[row].iter_mut().zip(series.at(point, share).mean).for_each(|(sum, mean)| *sum += weight * mean);
        }
        let means = sum_over_ranks(comm, &means);
        for &(row, point, weight) in &self.shares {
            let Moments { mean, stress } = series.at(point, share);
            for (k, &[i, j]) in series.pairs().iter().enumerate() {
                stresses[row][k] += weight * (stress[k] + (mean[i] - means[row][i]) * (mean[j] - means[row][j]));
            }
        }
        means.into_iter().zip(sum_over_ranks(comm, &stresses)).map(|(mean, stress)| Moments { mean, stress }).collect()
    }

    /// `all` begins with the flow, and its present samples have the given `share`. Collective.
    pub fn write(&self, comm: Comm, folder: &Folder, (all, share): (&[Series], f64), has_pressure: bool) -> Result<()> {
        let rows: Vec<_> = all.iter().map(|series| self.rows(comm, series, share)).collect();
        let write = || {
            let first = self.axes.iter().map(|&k| AXES[k]).chain(["u", "v", "w"]).map(String::from);
            let own = all.iter().flat_map(|series| [series.name().into()].into_iter().chain(series.covariances()));
            let mut text = first.chain(own).collect::<Vec<_>>().join(",") + "\n";
            for (row, place) in self.places.iter().enumerate() {
                let own = all.iter().zip(&rows).flat_map(|(series, rows)| {
                    let mean = if has_pressure || series.scalar.is_some() { rows[row].mean[3] } else { f64::NAN };
                    [mean].into_iter().chain(rows[row].stress.into_iter().take(series.covariances().count()))
                });
                let velocity = rows[0][row].mean.into_iter().take(3);
                push_row(&mut text, self.axes.iter().map(|&k| place[k]).chain(velocity).chain(own));
            }
            disk::replace_text(&folder.profile(), &text)
        };
        comm.on_root(write).map(drop)
    }
}
