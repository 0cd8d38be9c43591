//! The hybrid scheme of Labeur and Wells (2012): discontinuous cells that talk only through unknowns on their facets.
//!
//! These are the terms of the momentum equations (5.2) and (5.3), and of the continuity equations (3.22) and (3.23).
//! `local::set_equations` sums those of a cell. Their integrals are in `element::Integrator`, or else in `curved`.
//! `condensation` then eliminates the cell's own unknowns.
//!
//! | Term | Where |
//! |---|---|
//! | Inertia, and convection within the cell | `local::set_inertia_and_convection` |
//! | Upwinded convection through the facets (3.13), and the penalty (3.14) | `local::add_upwinding_and_penalty` |
//! | Advecting mass flux (3.8) | `local::Scratch::set_mass_flux` |
//! | Viscous stress, its flux through the facets, and the symmetry term | `local::set_viscous_term` |
//! | Pressure in the cell and on its facets, and the divergence | `local::set_pressure_gradient_and_divergence` |
//! | The old state's inertia, and the force | `local::set_old_inertia_and_force` |
//! | Buoyancy | `load_buoyancy` in `scalars.rs` |
//! | Pressure stabilisation, in the mass flux (3.8) | `local::set_pressure_stabilization` |
//! | Pressure, convection and traction on the boundary | `boundary::FacetTerms` |
//! | Skew term that conserves momentum in curved cells | `local::conserve_momentum` |
//! | Newton's derivative of the convection | `local::add_newton` |

mod balance;
mod batch;
mod boundary;
mod bulk;
mod cells;
mod condensation;
mod curved;
mod dense;
mod dirichlet;
mod element;
mod forces;
mod global;
mod linear;
mod local;
mod scalars;
mod size_estimate;
mod solver;
mod state;
mod steady;
mod wall_pressure;

pub use size_estimate::{check, count_unknowns, size_estimate};

use self::balance::{Totals, add_bdf_products, add_budget, add_measures};
use self::boundary::Sides;
use self::cells::{Cells, DataRule};
use self::dirichlet::DirichletConditions;
use self::element::Element;
use self::forces::FacetLoads;
use self::global::Layout;
use self::local::Terms;
use self::steady::Continuation;
use self::wall_pressure::WallPressure;
use super::bulk_force::BulkForce;
use super::settle::settle;
use super::{AddLoad, Array, Budget, Effort, MassFlux, Measures, Restart, Scheme, Solution, State, Traits};
use crate::Result;
use crate::case::{Case, Hybrid, TimeMethod};
use crate::linear::{CoupledMultigrid, Extrapolator, Footprint, SaddleMatrix, SaddleSplit, Strategy, compactness};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled};
use crate::outlook::strategy;
use crate::parallel::{Phase, timed};
use crate::petsc::Petsc;
use crate::physics::{BdfProducts, Blend, History, ProblemData, Step, Weights, time_method};

/// `Terms::floor` over the speed of the flow.
const FLOOR: f64 = 1e-8;
/// The same over h times `Terms::rate`, where nothing else defines the velocity of any facet.
const RESTING_FLOOR: f64 = 1e-3;
/// The first step is advected by the state before the present one: see `find_first_advection`.
const FIRST_ADVECTION: Option<Blend> = Some(Blend([-1.0, 0.0]));

pub struct HybridScheme<'a> {
    petsc: Petsc,
    case: &'a Case,
    spec: &'a Hybrid,
    mesh: &'a Mesh,
    data: ProblemData<'a>,
    steady: bool,
    volume: f64,
    cells: Cells,
    sides: Sides,
    dirichlet: DirichletConditions,
    data_rule: DataRule,
    /// What the pressure unknowns lack: see `ProblemData::pressure_level`.
    pressure_level: f64,
    bulk: Option<BulkForce<'a>>,
    /// The uniform force that the cells' loads hold beside the case's.
    bulk_load: Vector,
    /// At the local vertices, the buoyancy of the next solve and that which the loads hold.
    buoyancy: [Vec<Vector>; 2],

    system: SaddleMatrix,
    solver: Strategy,
    split: Option<SaddleSplit>,
    coupled: Option<CoupledMultigrid>,
    /// See `linear::node_shares`.
    shares: [Vec<f64>; 2],
    /// The `Terms::rate` of the field split's Laplacian.
    laplacian_rate: f64,
    rhs: Vec<f64>,
    /// The owned facet unknowns at the last midpoint.
    x: Vec<f64>,
    work: [Vec<f64>; 2],
    guesses: Extrapolator,

    history: History,
    continuation: Continuation,
    measures: Measures,
    /// On each patch, and this rank's share of it.
    forces: Vec<Vector>,
    own_forces: Vec<Vector>,
    /// This rank's shares on `Sides::all`. Empty before the first solve, and if the case needs no forces.
    loads: Vec<FacetLoads>,
    has_loads: bool,
    wall_pressure: Option<WallPressure>,
}

impl<'a> HybridScheme<'a> {
    pub fn new(
        petsc: Petsc,
        case: &'a Case,
        spec: &'a Hybrid,
        mesh: &'a Mesh,
        restart: Option<Restart>,
        expected: Footprint,
    ) -> Result<Self> {
        let (data, steady) =
            (ProblemData::with_profiles(petsc, case, mesh, spec.facet_order.max(1))?, case.time.is_steady());
        let element = Element::new(mesh.dim, spec, steady, mesh.order);
        let (layout, mut system) = Layout::new(mesh, &element);
        system.floating = data.is_closed();
        let sides = Sides::new(mesh, &element, &data);
        let (batches, workers) = (batch::batches(mesh, &element, spec, case), layout.workers(&element));
        let volume = batches.iter().map(|batch| (batch.shape.measure(mesh.dim) * batch.shape.owned).sum()).sum::<f64>();
        let cells = Cells {
            is_outer: sides.outer_nodes(&element, &layout, &system),
            element,
            layout,
            batches,
            workers,
            level: 0.0,
        };
        let zeros = vec![0.0; system.scale.len()];
        let counts = [system.unknowns() as f64, mesh.total_cells as f64];
        let extent = size_estimate::extent(spec, mesh.dim, counts, compactness(mesh, case.mesh.periodic));
        let solver = strategy(petsc, case, extent, 1, expected);
        let has_split = solver.may_iterate() && !(steady && solver.may_factorise());
        let mut scheme = Self {
            petsc,
            case,
            spec,
            mesh,
            steady,
            volume: mesh.comm.sum([volume])[0],
            dirichlet: DirichletConditions::new(mesh, &cells.element, &cells.layout, &sides, &data, &mut system),
            data_rule: DataRule::new(&cells.element, case.quadrature),
            pressure_level: 0.0,
            bulk: BulkForce::new(case, mesh, cells.layout.cells, cells.element.size()),
            bulk_load: [0.0; 3],
            buoyancy: Default::default(),
            solver,
            coupled: None,
            split: has_split.then(|| SaddleSplit::new(petsc, &system, &case.solver)).transpose()?,
            shares: linear::node_shares(&cells, &system),
            laplacian_rate: 0.0,
            rhs: zeros.clone(),
            work: [zeros.clone(), zeros.clone()],
            x: zeros,
            guesses: Extrapolator::new(mesh.comm, system.span(0).len()),
            history: History::START,
            continuation: Continuation::default(),
            measures: Measures::default(),
            forces: vec![[0.0; 3]; mesh.labels.patches.len()],
            own_forces: vec![[0.0; 3]; mesh.labels.patches.len()],
            loads: Vec::new(),
            has_loads: false,
            wall_pressure: None,
            data,
            cells,
            sides,
            system,
        };
        scheme.wall_pressure = scheme.wall_pressure();
        scheme.begin(restart.as_ref())?;
        if restart.is_none()
            && let Some(settled) = settle(&mut scheme, case, mesh)?
        {
            scheme.guesses = Extrapolator::new(mesh.comm, scheme.system.span(0).len());
            scheme.begin(Some(&settled))?;
        }
        Ok(scheme)
    }

    /// Takes on the initial state or that of a checkpoint, and measures it.
    fn begin(&mut self, restart: Option<&Restart>) -> Result<()> {
        match restart {
            Some(restart) => self.resume(restart)?,
            None => self.start()?,
        }
        let nu = self.case.flow.viscosity_at(restart.map_or(0.0, |restart| restart.time))?;
        let terms = Terms { nu, ..Terms::default() };
        let totals = self
            .cells
            .sweep(|element, _, _, batch, scratch, totals| add_measures(element, batch, &terms, scratch, totals));
        self.publish(&totals, Budget::default(), None);
        for (name, value) in &mut self.measures.extra {
            let stored = restart.and_then(|restart| restart.scalar(name).ok());
            *value = stored.unwrap_or(if name.starts_with("budget") { 0.0 } else { *value });
        }
        Ok(())
    }

    fn is_bdf(&self) -> bool {
        time_method(self.case, self.mesh).is_some_and(|method| method != TimeMethod::Theta)
    }

    /// Moves the state on by `reach` times the way to the last solve's, and measures it. A time step has `weights`.
    fn finish(&mut self, terms: &Terms, reach: f64, weights: Option<Weights>) {
        let (comm, is_bdf, is_first) = (self.mesh.comm, self.is_bdf(), terms.advecting == FIRST_ADVECTION);
        let mut boundary = self.sides.budget(&self.cells.element, terms, &self.cells.batches);
        boundary.boundary_flux += self.dirichlet.react(&self.system);
        let wants_forces = self.case.needs_forces();
        if wants_forces {
            self.loads.resize(self.sides.all.len(), FacetLoads::default());
            forces::find_loads(&self.mesh.geometry, &self.cells, terms, &self.sides, &self.dirichlet, &mut self.loads);
        }
        let totals = self.cells.sweep(|element, _, _, batch, scratch, totals| {
            add_budget(element, batch, terms, scratch, totals);
            if is_bdf {
                add_bdf_products(element, batch, terms, scratch, totals);
            }
            if !is_first {
                batch.older.iter_mut().zip(&batch.before).for_each(|(older, before)| *older = *before);
                batch.before.copy_from_slice(&batch.now);
            }
            for (now, &middle) in batch.now.iter_mut().zip(&batch.middle) {
                *now += (middle - *now) * reach;
            }
            add_measures(element, batch, terms, scratch, totals);
        });
        self.publish(&totals, boundary, weights);
        self.correct_wall_pressure();
        if wants_forces {
            self.has_loads = true;
            self.own_forces.fill([0.0; 3]);
            for (side, loads) in self.sides.all.iter().zip(&mut self.loads) {
                if side.owned && self.cells.level != 0.0 {
                    loads.remove_pressure(&self.mesh.geometry, &self.cells.element, side, self.cells.level);
                }
                self.own_forces[side.patch] =
                    loads.corners.iter().fold(self.own_forces[side.patch], |sum, &load| add_scaled(sum, 1.0, load));
            }
            comm.sum_into(self.own_forces.as_flattened(), self.forces.as_flattened_mut());
        }
    }

    /// Sums the totals of the cells and the rates of the boundary over all ranks, into `measures`.
    fn publish(&mut self, totals: &Totals, boundary: Budget, weights: Option<Weights>) {
        let comm = self.mesh.comm;
        let [distance, energy, enstrophy, divergence, pressure, x, y, z, outflow, change, head_start, rates @ ..] =
            comm.sum([
                totals.change.sum(),
                totals.energy.sum() / 2.0,
                totals.enstrophy.sum() / 2.0,
                totals.divergence.sum(),
                totals.pressure.sum(),
                totals.momentum[0].sum(),
                totals.momentum[1].sum(),
                totals.momentum[2].sum(),
                self.sides.net_outflow(&self.cells.element, &self.cells.batches, |_| true),
                totals.change_product.sum(),
                totals.head_start_product.sum(),
                -totals.viscous.sum(),
                -totals.stabilization.sum(),
                boundary.numerical_diffusion - totals.upwind.sum(),
                boundary.time_scheme - totals.time_scheme.sum(),
                totals.forcing.sum(),
                boundary.boundary_flux,
            ]);
        let maxima = [totals.speed, totals.crossing, totals.mass_defect, totals.momentum_defect];
        let [speed, crossing, mass_defect, momentum_defect] = comm.max(maxima.map(|lane| lane.largest()));
        let mut extra = std::mem::take(&mut self.measures.extra);
        extra.clear();
        extra.extend([("conservation.net_outflow", outflow), ("conservation.cell_mass", mass_defect)]);
        let [viscous, pressure_stabilization, numerical_diffusion, time_scheme, forcing, boundary_flux] = rates;
        if !self.steady {
            let rates =
                Budget { viscous, pressure_stabilization, numerical_diffusion, time_scheme, forcing, boundary_flux };
            let (mut budget, gain) = (rates.scaled(self.history.dt), energy - self.measures.energy);
            let (products, mut method_energy) = (BdfProducts { change, head_start }, energy);
            if let Some(weights) = weights.filter(|_| self.is_bdf()) {
                budget.time_scheme = products.added_energy(self.history.dt, weights, gain);
                method_energy = products.method_energy(energy, gain);
            }
            extra.push(("conservation.cell_momentum", momentum_defect));
            let is_bdf2 = time_method(self.case, self.mesh) == Some(TimeMethod::Bdf2);
            extra.extend(budget.columns(gain).chain(is_bdf2.then_some(("method_energy", method_energy))));
        }
        self.cells.level = if self.system.floating { pressure / self.volume } else { -self.pressure_level };
        self.measures = Measures {
            energy,
            enstrophy,
            divergence: divergence.sqrt(),
            momentum: [x, y, z],
            max_speed: speed.sqrt(),
            crossing_rate: crossing.sqrt() * self.spec.order as f64,
            viscous_dissipation: -viscous,
            stabilization_dissipation: -pressure_stabilization,
            change_square: distance / self.history.theta.powi(2),
            bulk_force: self.bulk.as_ref().map_or([0.0; 3], |bulk| bulk.force),
            is_torn: false,
            extra,
        };
    }
}

impl Scheme for HybridScheme<'_> {
    fn traits(&self) -> Traits {
        Traits {
            unknowns: self.system.unknowns(),
            order: self.spec.order,
            discontinuous: true,
            has_pressure: true,
            has_lumped_energy: false,
            pressure_lag: self.history.pressure_lag(),
        }
    }

    fn advance(&mut self, step: Step) -> Result<Effort> {
        let (Step { time, dt, theta, .. }, middle, speed) = (step, step.middle(), self.measures.max_speed);
        let (nu, weights) = (self.case.flow.viscosity_at(middle)?, self.history.weights(&step));
        let advecting = if self.history.dt == 0.0 { FIRST_ADVECTION } else { Some(weights.advecting) };
        let terms = Terms {
            rate: 1.0 / (theta * weights.implicit_dt),
            start: weights.start,
            theta,
            nu,
            advecting: advecting.filter(|_| self.case.flow.advection),
            floor: if speed > 0.0 || nu > 0.0 { FLOOR * speed } else { RESTING_FLOOR * self.mesh.h / (theta * dt) },
            ..Terms::default()
        };
        if terms.advecting == FIRST_ADVECTION {
            self.find_first_advection(time, &terms)?;
        }
        timed(Phase::Assembly, || self.set_data(middle, time + dt))?;
        timed(Phase::Solve, || self.guesses.guess(middle, &mut self.x));
        let effort = self.solve_with_bulk(&terms, Some((step, weights.implicit_dt)))?;
        self.guesses.push(middle, &self.x);
        self.history.record(&step);
        self.finish(&terms, 1.0 / theta, Some(weights));
        Ok(effort)
    }

    fn iterate(&mut self) -> Result<(f64, Effort)> {
        self.steady_solve()
    }

    fn measures(&self) -> &Measures {
        &self.measures
    }

    fn measures_mut(&mut self) -> &mut Measures {
        &mut self.measures
    }

    fn solution(&self) -> &dyn Solution {
        &self.cells
    }

    fn force(&mut self, patches: &[bool]) -> Result<Vector> {
        let chosen = self.forces.iter().zip(patches).filter(|(_, chosen)| **chosen);
        Ok(chosen.fold([0.0; 3], |sum, (&force, _)| add_scaled(sum, 1.0, force)))
    }

    fn wall_loads(&self, patches: &[bool], add: AddLoad) -> Result<bool> {
        for (side, loads) in self.sides.all.iter().zip(&self.loads).filter(|(side, _)| patches[side.patch]) {
            let cell = &self.mesh.geometry.cells[side.cell];
            cell.kind().facets()[side.facet]
                .iter()
                .zip(&loads.corners)
                .for_each(|(&a, &load)| add(cell.corners[a] as usize, load));
        }
        Ok(self.has_loads)
    }

    fn wall_couple(&self, patches: &[bool]) -> Vector {
        let chosen = self.sides.all.iter().zip(&self.loads).filter(|(side, _)| patches[side.patch]);
        chosen.fold([0.0; 3], |sum, (_, loads)| add_scaled(sum, 1.0, loads.couple))
    }

    fn mass_flux(&mut self, flux: &mut MassFlux) {
        self.find_mass_flux(flux);
    }

    fn set_buoyancy(&mut self, force: &[Vector]) {
        force.clone_into(&mut self.buoyancy[0]);
    }

    fn visit_state(&mut self, visit: &mut dyn FnMut(&mut [f64])) {
        self.cells.batches.iter_mut().for_each(|batch| visit(bytemuck::cast_slice_mut(&mut batch.now)));
    }

    fn flow_rate(&self, patches: &[bool]) -> f64 {
        self.mesh.comm.sum([self.sides.net_outflow(&self.cells.element, &self.cells.batches, |patch| patches[patch])])
            [0]
    }

    fn fields(&mut self) -> Result<Vec<Array>> {
        Ok(self.cells.fields(self.mesh.geometry.owned_cells))
    }

    fn point_values(&self, values: &mut Vec<[f64; 4]>) {
        self.cells.point_values(self.mesh.geometry.owned_cells, values);
    }

    fn save(&self) -> State {
        self.state()
    }
}
