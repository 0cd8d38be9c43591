//! How the scalars' data drive a flow, and how they change with time.

use super::data::ProblemData;
use crate::Result;
use crate::case::{At, Expr};

/// The least and the largest of some values.
#[derive(Clone, Copy)]
struct Extent {
    negated_least: f64,
    largest: f64,
}

impl Extent {
    fn width(self) -> f64 {
        (self.largest + self.negated_least).max(0.0)
    }

    fn size(self) -> f64 {
        self.largest.max(self.negated_least).max(0.0)
    }
}

/// Where one kind of a scalar's data is given.
#[derive(Clone, Copy)]
enum Data<'a> {
    Inside(Option<&'a Expr>),
    /// On the boundaries, for the scalar of this index.
    Values(usize),
    Fluxes(usize),
}

impl ProblemData<'_> {
    /// That of the data at the time `t`, less those at the time `since` if there is one. Collective.
    fn extent(&self, data: Data, t: f64, since: Option<f64>) -> Result<Extent> {
        let (time, since) = (self.case.at_time(t)?, since.map(|since| self.case.at_time(since)).transpose()?);
        let mut extremes = [f64::NEG_INFINITY; 2];
        let mut visit = |field: Option<&Expr>, place: At| {
            let Some(field) = field else { return Ok(()) };
            let at = |time: At| field.eval(&At { t: time.t, nu: time.nu, ..place });
            let value = at(time)? - since.map_or(Ok(0.0), at)?;
            extremes = [extremes[0].max(-value), extremes[1].max(value)];
            Ok(())
        };
        let condition = |patch: usize, index: usize| &self.condition(patch).scalars[index];
        self.mesh.comm.agree(match data {
            Data::Inside(field) => {
                let varies = field.is_some_and(|f| f.depends_on_space() && (since.is_none() || f.depends_on_time()));
                let vertices = (0..self.mesh.vertices.owned()).take(if varies { usize::MAX } else { 1 });
                let mut points = vertices.map(|vertex| self.mesh.geometry.vertex(vertex));
                points.try_for_each(|point| visit(field, At { x: point.x, vertices: &[(point.vertex, 1.0)], ..time }))
            }
            Data::Values(index) => {
                self.visit_corners(|_| true, |patch, _, at| visit(condition(patch, index).value(), at))
            }
            Data::Fluxes(index) => {
                self.visit_corners(|_| true, |patch, _, at| visit(condition(patch, index).flux(), at))
            }
        })?;
        let [negated_least, largest] = self.mesh.comm.max(extremes);
        Ok(Extent { negated_least, largest })
    }

    /// The width of the range of a scalar's initial values and of its given ones at the time `t`. Collective.
    fn scalar_range(&self, index: usize, t: f64) -> Result<f64> {
        let initial = self.extent(Data::Inside(Some(&self.case.scalars[index].initial)), 0.0, None)?;
        let given = self.extent(Data::Values(index), t, None)?;
        let (negated_least, largest) =
            (initial.negated_least.max(given.negated_least), initial.largest.max(given.largest));
        Ok(Extent { negated_least, largest }.width())
    }

    /// The differences in buoyancy that the data at the time `t` can make. Collective.
    pub(super) fn buoyancy(&self, t: f64) -> Result<f64> {
        if let Some(size) = self.constant_buoyancy.get() {
            return Ok(size);
        }
        let (length, mut size) = (self.mesh.size(), 0.0);
        for (index, scalar) in self.case.scalars.iter().enumerate() {
            let Some(force) = &scalar.buoyancy else { continue };
            let add =
                |sum: f64, component| self.extent(Data::Inside(Some(component)), t, None).map(|e| sum.hypot(e.size()));
            let per_unit = force.iter().try_fold(0.0, add)?;
            let heating = self.extent(Data::Inside(scalar.source.as_ref()), t, None)?.size()
                + self.extent(Data::Fluxes(index), t, None)?.size() / length;
            // Fluid is heated for as long as its buoyancy takes to carry it across the domain.
            size += per_unit * self.scalar_range(index, t)? + ((per_unit * heating).powi(2) * length).cbrt();
        }
        self.constant_buoyancy.set((!self.case.scalars_depend_on_time()).then_some(size));
        Ok(size)
    }

    /// The change of each kind of the scalars' data between two times, with the size to compare it with. For given
    /// values, that is the scalar's widest range so far, in `widths`. Collective.
    pub fn scalar_changes(&self, from: f64, to: f64, widths: &[f64]) -> Result<Vec<(f64, f64)>> {
        let mut changes = Vec::new();
        for (index, scalar) in self.case.scalars.iter().enumerate() {
            let fields = scalar.buoyancy.iter().flatten().chain(&scalar.source).chain([&scalar.diffusivity]);
            let kinds = fields.map(|field| Data::Inside(Some(field))).chain([Data::Fluxes(index), Data::Values(index)]);
            for data in kinds {
                let change = self.extent(data, to, Some(from))?.size();
                match data {
                    _ if change == 0.0 => (),
                    Data::Values(_) => changes.push((change, widths[index])),
                    _ => changes.push((change, self.extent(data, from, None)?.size())),
                }
            }
        }
        Ok(changes)
    }
}
