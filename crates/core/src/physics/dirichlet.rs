//! The velocities at a scheme's boundary nodes, such that each velocity boundary delivers the flow that it should.

use super::ProblemData;
use crate::case::{At, Boundary, Inflow};
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::parallel::Comm;
use crate::{Error, Result};

/// A boundary whose normal flow is below this share of its speed times its area is a moving wall, and no inlet.
const GRAZING: f64 = 1e-3;

/// A facet of a velocity boundary, as one of its nodes sees it.
#[derive(Clone, Copy, Debug)]
pub struct FacetShare {
    /// The facet's condition, in `Case::boundaries`.
    pub table: usize,
    /// Outward, with a length in proportion to the area.
    pub normal: Vector,
    /// The integral over the facet of the node's basis function times the unit normal.
    pub flux: Vector,
    /// What `ProblemData::velocity` of this facet makes of the node's velocity.
    pub given: Vector,
}

/// An owned boundary node.
#[derive(Clone, Debug, Default)]
pub struct DirichletNode {
    /// The velocity table that wins here, if any.
    pub table: Option<usize>,
    pub shares: Vec<FacetShare>,
    /// `FacetShare::flux` of the slip facets through which this node's velocity flows too.
    pub slip_flux: Vector,
    /// The velocity that the node is held at.
    pub value: Vector,
}

impl DirichletNode {
    fn sum<const N: usize>(&self, table: usize, part: impl Fn(&FacetShare) -> [f64; N]) -> [f64; N] {
        let parts = self.shares.iter().filter(|share| share.table == table).map(part);
        parts.fold([0.0; N], |sum, part| std::array::from_fn(|k| sum[k] + part[k]))
    }

    /// The outflow that counts for a table is the product of this with the node's velocity.
    fn flux(&self, table: usize) -> Vector {
        add_scaled(self.sum(table, |share| share.flux), f64::from(self.table == Some(table)), self.slip_flux)
    }

    /// The part of the velocity that is normal to a table's facets.
    fn normal_velocity(&self, table: usize) -> Vector {
        let normal = self.sum(table, |share| share.normal);
        normal.map(|n| n * dot(self.value, normal) / dot(normal, normal).max(f64::MIN_POSITIVE))
    }

    /// 0 where the table lets fluid in, and 1 where it lets it out.
    fn direction(&self, table: usize) -> usize {
        usize::from(self.sum(table, |share| [dot(share.given, share.normal)])[0] > 0.0)
    }
}

/// Sets the value of each node from what its facets give. Collective.
pub fn settle_velocities(data: &ProblemData, nodes: &mut [DirichletNode], time: At) -> Result<()> {
    for node in nodes.iter_mut() {
        let Some(table) = node.table else { continue };
        let [count] = node.sum(table, |_| [1.0]);
        node.value = node.sum(table, |share| share.given.map(|u| u / count));
    }
    // A later table wins the nodes that it shares, so its values are final before an earlier one counts on them.
    for (table, boundary) in data.velocity_tables().rev() {
        match &boundary.inflow {
            Some(inflow) => meet_flow_rate(data.mesh.comm, nodes, table, inflow, time)?,
            None => restore_flow(data.mesh.comm, nodes, table, boundary)?,
        }
    }
    Ok(())
}

/// Scales the profile on a table's own nodes, so that the discrete flow through it is the given one.
fn meet_flow_rate(comm: Comm, nodes: &mut [DirichletNode], table: usize, inflow: &Inflow, time: At) -> Result<()> {
    let [mut own, mut gross, mut others] = [0.0; 3];
    for node in nodes.iter() {
        let flux = node.flux(table);
        if node.table == Some(table) {
            own += dot(node.value, flux);
            gross += norm(node.value) * norm(flux);
        } else {
            others += dot(node.value, flux);
        }
    }
    let [own, gross, others] = comm.sum([own, gross, others]);
    let wanted = -inflow.flow_rate.eval(&time)? - others;
    if wanted != 0.0 && own.abs() <= 1e-9 * gross {
        let cause = format!(
            "cannot be met at t = {}: the profile carries no net flow, or all nodes of the boundary lie on walls; \
             give another `value`, or refine the mesh there",
            time.t
        );
        return Err(Error::input(inflow.flow_rate.place(), cause));
    }
    let factor = if wanted == 0.0 { 0.0 } else { wanted / own };
    for node in nodes.iter_mut().filter(|node| node.table == Some(table)) {
        node.value = node.value.map(|u| factor * u);
    }
    Ok(())
}

/// Makes up for the flow that a table loses at its rim, where a wall wins the nodes, or gains there through a slip
/// wall. The normal velocity of its own nodes is scaled, by one factor where fluid enters and another where it leaves.
fn restore_flow(comm: Comm, nodes: &mut [DirichletNode], table: usize, boundary: &Boundary) -> Result<()> {
    let [mut missing, mut carried] = [[0.0; 2]; 2];
    let [mut at_rim, mut gross] = [0.0; 2];
    for node in nodes.iter() {
        let [implied, size] =
            node.sum(table, |share| [dot(share.given, share.flux), norm(share.given) * norm(share.flux)]);
        let direction = node.direction(table);
        gross += size;
        if node.table == Some(table) {
            missing[direction] -= dot(node.value, node.slip_flux);
            carried[direction] += dot(node.normal_velocity(table), node.flux(table));
        } else {
            missing[direction] += implied - dot(node.value, node.flux(table));
            at_rim += implied;
        }
    }
    let [missing_in, missing_out, carried_in, carried_out, at_rim, gross] =
        comm.sum([missing[0], missing[1], carried[0], carried[1], at_rim, gross]);
    let excess = |missing: f64, carried: f64| (carried.abs() > GRAZING * gross).then(|| missing / carried);
    let excesses = [excess(missing_in, carried_in), excess(missing_out, carried_out)];
    if excesses == [None; 2] && at_rim.abs() > 0.1 * gross {
        let cause = "no flow can pass, since all nodes of this boundary lie on walls; refine the mesh there";
        return Err(Error::input(&boundary.group.place, cause));
    }
    for node in nodes.iter_mut().filter(|node| node.table == Some(table)) {
        let excess = excesses[node.direction(table)].unwrap_or(0.0);
        node.value = add_scaled(node.value, excess, node.normal_velocity(table));
    }
    Ok(())
}
