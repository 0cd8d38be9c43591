//! The first state: from the initial data, or from a checkpoint.

use super::HybridScheme;
use super::batch::Batch;
use super::steady::Continuation;
use crate::case::{Hybrid, TimeMethod};
use crate::mesh::Mesh;
use crate::mesh::vector::add_scaled;
use crate::parallel::IndexMap;
use crate::simd::{LANES, Lanes};
use crate::sorting::to_map;
use crate::{Array, Location, Restart, State};
use crate::{Error, Result};

/// The settings that give a cell's unknowns their meaning.
fn spaces(spec: &Hybrid) -> [(&'static str, usize); 5] {
    [
        ("order", spec.order),
        ("facet_order", spec.facet_order),
        ("pressure_order", spec.pressure_order),
        ("facet_pressure_order", spec.facet_pressure_order),
        ("facets", usize::from(spec.continuous_facets)),
    ]
}

/// An array's name, its place among a batch's `now`, `before`, `middle` and `older`, and the unknowns that it holds.
type Stored = (&'static str, usize, std::ops::Range<usize>);

/// The owned and ghost cells. Collective.
fn cell_map(mesh: &Mesh) -> IndexMap {
    let (cells, points) = (&mesh.geometry.cells, &mesh.geometry.points);
    let owners: Vec<u32> = cells[mesh.geometry.owned_cells..]
        .iter()
        .filter_map(|cell| cell.points().iter().map(|&p| &points[p as usize]).min_by_key(|point| point.vertex))
        .map(|least| least.owner as u32)
        .collect();
    IndexMap::new(mesh.comm, &cells.iter().map(|cell| cell.id).collect::<Vec<_>>(), &owners)
}

impl HybridScheme<'_> {
    /// Projects the initial velocity on the cells. The facets take the mean of their cells, or their boundary's value.
    pub(super) fn start(&mut self) -> Result<()> {
        let (mesh, instant, dim) = (self.mesh, self.case.at_time(0.0)?, self.mesh.dim);
        if let Some(initial) = &self.case.flow.initial {
            mesh.comm.agree(self.cells.project(&mesh.geometry, (initial, instant), &self.data_rule))?;
            let mut sums = vec![([0.0; 3], 0.0); self.system.maps[0].owned()];
            for cell in 0..self.cells.layout.cells {
                for (i, &xi) in self.cells.element.velocity.places.iter().enumerate() {
                    if let Some((sum, count)) = sums.get_mut(self.cells.layout.node(0, cell, i)) {
                        let (u, _) = self.cells.velocity(cell, &self.cells.batches[cell / LANES].now, xi);
                        (*sum, *count) = (add_scaled(*sum, 1.0, u), *count + 1.0);
                    }
                }
            }
            for (x, (sum, count)) in self.x.chunks_exact_mut(dim).zip(sums) {
                x.iter_mut().zip(sum).for_each(|(x, sum)| *x = sum / count);
            }
        }
        self.pressure_level = self.data.pressure_level(0.0)?;
        self.dirichlet.set_values(mesh, &self.cells.element, &self.sides, &self.data, instant)?;
        self.dirichlet.impose(&self.cells.element, &self.cells.batches, 1.0, &mut self.x);
        self.spread();
        let fields = &self.system.local;
        self.cells.sweep(|element, layout, index, batch, _, _| {
            layout.gather(dim, index, fields, &mut batch.now[element.inner..])
        });
        Ok(())
    }

    /// The arrays of a checkpoint.
    fn stored(&self) -> Vec<Stored> {
        let (element, all) = (&self.cells.element, 0..self.cells.element.size());
        let mut arrays = vec![
            ("now", 0, all.clone()),
            ("before", 1, all.clone()),
            ("pressure", 2, element.span(0, element.dim)),
            ("facet_pressure", 2, element.span(1, element.dim)),
        ];
        arrays.extend((self.case.time.method == Some(TimeMethod::Bdf3)).then_some(("older", 3, all)));
        arrays
    }

    pub(super) fn state(&self) -> State {
        let batches = &self.cells.batches;
        let array = |(name, which, span): Stored| {
            let of_cell = |cell: usize| {
                let batch = &batches[cell / LANES];
                [&batch.now, &batch.before, &batch.middle, &batch.older][which][span.clone()]
                    .iter()
                    .map(move |lane| lane.0[cell % LANES])
            };
            let values = (0..self.mesh.geometry.owned_cells).flat_map(of_cell).collect();
            Array { name: name.into(), location: Location::Cells, width: span.len(), values }
        };
        let mut scalars = to_map(spaces(self.spec).into_iter().map(|(name, value)| (name.into(), value as f64)));
        self.history.save(&mut scalars);
        scalars.insert("pressure_level".into(), self.pressure_level);
        scalars.extend(self.measures.extra.iter().map(|&(name, value)| (name.into(), value)));
        scalars.extend(self.continuation.save());
        if self.case.needs_forces() {
            scalars
                .extend(self.forces.as_flattened().iter().enumerate().map(|(k, &force)| (format!("force_{k}"), force)));
        }
        let mut state = State { scalars, arrays: self.stored().into_iter().map(array).collect() };
        self.bulk.iter().for_each(|bulk| bulk.save(&mut state, Location::Cells, self.mesh.geometry.owned_cells));
        state
    }

    pub(super) fn resume(&mut self, restart: &Restart) -> Result<()> {
        for (name, value) in spaces(self.spec) {
            if restart.scalar(name)? != value as f64 {
                return Err(Error::input(
                    &restart.origin,
                    format!("the checkpoint was written with another scheme.{name}"),
                ));
            }
        }
        self.history = restart.history(self.case)?;
        // The pressure in a checkpoint of the first release includes its level.
        self.pressure_level = restart.scalar("pressure_level").unwrap_or(0.0);
        self.continuation = Continuation::resume(restart)?;
        for (k, force) in self.forces.as_flattened_mut().iter_mut().enumerate() {
            *force = restart.scalar(&format!("force_{k}")).unwrap_or_default();
        }
        let arrays = self.stored();
        let (element, layout, batches) = (&self.cells.element, &self.cells.layout, &mut self.cells.batches);
        let mut halo = cell_map(self.mesh).halo(element.size());
        for (name, which, span) in arrays {
            let mut values = match (restart.array(name, span.len()), name) {
                // The checkpoint is of another time method.
                (Err(_), "older") => {
                    self.history.earlier_dt = 0.0;
                    continue;
                }
                // It is of an earlier release, whose `now` has the nearest thing.
                (Err(_), "facet_pressure") => {
                    batches
                        .iter_mut()
                        .for_each(|batch| batch.middle[element.inner..].copy_from_slice(&batch.now[element.inner..]));
                    continue;
                }
                (values, _) => values?.to_vec(),
            };
            values.resize(layout.cells * span.len(), 0.0);
            halo.update(&mut values, span.len());
            for (cell, values) in values.chunks_exact(span.len()).enumerate() {
                let batch = &mut batches[cell / LANES];
                let lanes =
                    &mut [&mut batch.now, &mut batch.before, &mut batch.middle, &mut batch.older][which][span.clone()];
                lanes.iter_mut().zip(values).for_each(|(lane, &value)| lane.0[cell % LANES] = value);
            }
        }
        if let Some(bulk) = &mut self.bulk {
            bulk.resume(restart, |values| halo.update(values, element.size()));
        }
        self.guess_from(|batch| &batch.now);
        Ok(())
    }

    /// Takes the next solve's first guess from one of the cells' states.
    pub(super) fn guess_from(&mut self, state: impl Fn(&Batch) -> &[Lanes]) {
        let (element, layout, batches) = (&self.cells.element, &self.cells.layout, &self.cells.batches);
        for (cell, field) in (0..layout.cells).flat_map(|cell| (0..=element.dim).map(move |field| (cell, field))) {
            let (kind, component) = (field / element.dim, field % element.dim);
            let (width, x) = (self.system.width(kind), &mut self.x[self.system.span(kind)]);
            for (i, lane) in state(&batches[cell / LANES])[element.span(1, field)].iter().enumerate() {
                if let Some(x) = x.get_mut(layout.node(kind, cell, i) * width + component) {
                    *x = lane.0[cell % LANES];
                }
            }
        }
    }
}
