//! The scheme's set-up, at the initial data or at a checkpoint, and what it saves.

use super::*;

impl<'a, const P2: bool> VorticityScheme<'a, P2> {
    /// Collective.
    pub fn new(
        petsc: Petsc,
        case: &'a Case,
        spec: &'a Vorticity,
        mesh: &'a Mesh,
        restart: Option<Restart>,
    ) -> Result<Self> {
        let spaces = Spaces { linear: Space::new(mesh, 1), quadratic: P2.then(|| Space::new(mesh, 2)) };
        let (linear, stream) = (&spaces.linear, spaces.stream());
        let (operator, constant) = Operator::new(linear, stream, spec, !is_monotone(spec));
        let stepper = match constant {
            Some(constant) => Stepper::Implicit(Box::new(Implicit::new(petsc, linear, constant, &case.solver)?)),
            None => Stepper::Monotone(Box::new(Monotone::new(
                linear,
                &operator,
                spec.stabilization == Stabilization::ShockCapturing,
            ))),
        };
        let laplacian = spaces.quadratic.as_ref().map(|space| {
            let entry = |_, triangle: &Triangle, a, b| {
                if a < 3 { 0.0 } else { triangle.area / 3.0 * triangle.laplacian(b) }
            };
            (space.matrix(space, entry), Projection::new(space))
        });
        let owned = || vec![0.0; linear.map.owned()];
        let mut scheme = Self {
            petsc,
            case,
            spec,
            mesh,
            area: mesh.comm.sum([operator.lumped.iter().sum::<f64>()])[0],
            operator,
            stepper,
            poisson: Poisson::new(petsc, stream, &case.solver)?,
            coupling: P2.then(|| (stream.mass(linear), vec![0.0; stream.map.owned()])),
            force: Force {
                integrator: Integrator::new(Rules::cells(3)),
                load: linear.zeros(),
                mean: [0.0; 2],
                bulk: [0.0; 2],
                buoyancy: (linear.zeros(), [0.0; 2]),
                next_buoyancy: (linear.zeros(), [0.0; 2]),
            },
            bulk: BulkVelocity::new(case, mesh),
            projection: Projection::new(linear),
            laplacian,
            perturbation: Perturbation::new(mesh),
            initial: Fields::zeros(&spaces),
            previous_stream: stream.zeros(),
            time: 0.0,
            history: History::START,
            data: ProblemData::new(case, mesh)?,
            reference: 0.0,
            estimator: Estimator::default(),
            measures: Measures::default(),
            weighted: owned(),
            next: Fields::zeros(&spaces),
            advecting: stream.zeros(),
            middle: linear.zeros(),
            scratch: [owned(), owned()],
            current: Current::new(&spaces),
            spaces,
        };
        let norms = match &restart {
            Some(restart) => scheme.resume(restart)?,
            None => scheme.start()?,
        };
        weigh(spec, &scheme.operator, &scheme.projection, &scheme.current.fields.vorticity, &mut scheme.weighted);
        scheme.middle.copy_from_slice(&scheme.current.fields.vorticity);
        scheme.publish(&norms, Enstrophy::default(), 0.0);
        Ok(scheme)
    }

    /// Projects the initial vorticity, and takes the mean flow from the initial velocity.
    fn start(&mut self) -> Result<StateNorms> {
        let (flow, instant, fields) = (&self.case.flow, self.case.at_time(0.0)?, &mut self.current.fields);
        let (linear, load) = (&self.spaces.linear, &mut self.middle);
        let integrator = Integrator::new(Rules::for_data(self.case.quadrature, 1, 2));
        if let Some(velocity) = &flow.initial {
            fields.mean = integrator.curl_load(linear, Curl::Of(velocity), instant, load)?;
        }
        if let Some(vorticity) = &flow.initial_vorticity {
            integrator.curl_load(linear, Curl::Given(vorticity), instant, load)?;
        }
        let owned = linear.map.owned();
        if flow.projection == Mass::Lumped {
            update(&mut fields.vorticity[..owned], [load, &self.operator.lumped], |_, [load, mass]| load / mass);
            linear.map.halo(1).update(&mut fields.vorticity, 1);
        } else {
            self.projection.load.copy_from_slice(&load[..owned]);
            self.projection.project(&mut fields.vorticity);
        }
        if let Some(curl) = Curl::new(&flow.initial_vorticity, &flow.initial) {
            self.estimator.initial_error = integrator.error(linear, curl, instant, &fields.vorticity)?;
        }
        let (mass, load) =
            self.coupling.as_mut().map_or((&self.projection.mass, &mut self.scratch[0]), |(m, load)| (m, load));
        mass.multiply(&fields.vorticity, load);
        self.poisson.solve(load, &mut fields.stream)?;
        self.initial.clone_from(fields);
        self.previous_stream.clone_from(&fields.stream);
        let norms = self.measure_state(0.0);
        self.reference = self.spec.reference_speed.unwrap_or(norms.speed);
        let net = norms.circulation.abs() > 1e-3 * (self.area * norms.vorticity_square).sqrt();
        if let Some(vorticity) = flow.initial_vorticity.as_ref().filter(|_| net && self.mesh.labels.patches.is_empty())
        {
            let (place, mean) = (vorticity.place(), norms.circulation / self.area);
            self.mesh.comm.warn(format!(
                "{place}: no periodic velocity has a mean vorticity, so its mean of {mean:.3e} drives no flow"
            ));
        }
        Ok(norms)
    }

    fn resume(&mut self, restart: &Restart) -> Result<StateNorms> {
        let (spaces, fields) = (&self.spaces, &mut self.current.fields);
        *fields = Fields::load(spaces, "", restart)?;
        self.initial = Fields::load(spaces, "initial_", restart)?;
        self.previous_stream = spaces.stream().load(restart, "previous_streamfunction")?;
        for k in 0..2 {
            self.projection.recent[k] = spaces.linear.load(restart, &format!("projected_transport_{k}"))?;
            if let Some((_, projection)) = &mut self.laplacian {
                projection.recent[k] = spaces.stream().load(restart, &format!("projected_laplacian_{k}"))?;
            }
        }
        (self.time, self.history) = (restart.time, restart.history(self.case)?);
        self.reference = self.spec.reference_speed.unwrap_or(restart.scalar("reference_speed")?);
        self.estimator = Estimator::load(restart)?;
        if self.bulk.is_some() {
            self.force.bulk = [0, 1].map(|k| restart.scalar(&format!("bulk_{k}")).unwrap_or(0.0));
            self.force.mean = self.force.bulk;
        }
        Ok(norms::of_state::<P2>(self.mesh.comm, &self.operator, fields, fields.velocity(), &self.initial))
    }

    pub(super) fn state(&self) -> State {
        let (spaces, fields, mut state) = (&self.spaces, &self.current.fields, State::default());
        fields.save(spaces, "", &mut state);
        self.initial.save(spaces, "initial_", &mut state);
        state.arrays.push(spaces.stream().save("previous_streamfunction", &self.previous_stream));
        for k in 0..2 {
            state.arrays.push(spaces.linear.save(&format!("projected_transport_{k}"), &self.projection.recent[k]));
            if let Some((_, projection)) = &self.laplacian {
                state.arrays.push(spaces.stream().save(&format!("projected_laplacian_{k}"), &projection.recent[k]));
            }
        }
        state.scalars.insert("reference_speed".into(), self.reference);
        if self.bulk.is_some() {
            state.scalars.extend([0, 1].map(|k| (format!("bulk_{k}"), self.force.bulk[k])));
        }
        self.history.save(&mut state.scalars);
        self.estimator.save(&mut state);
        state
    }
}
