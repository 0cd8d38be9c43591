use super::*;
use crate::parallel::Comm;

/// On two ranks, each writes and reads more bytes than a 32-bit count holds.
#[test]
#[ignore = "needs 10 GB of memory and mpirun; scripts/portability runs it"]
fn a_snapshot_of_over_4_gib_reads_back() {
    const WIDTH: usize = 8200;
    crate::hdf5::prepare_environment();
    let comm = Comm::start().unwrap();
    let case = keelflow_cases::load_builtin("taylor-green", &["mesh.n=256".into(), "mesh.cell=quad".into()]).unwrap();
    let mesh = Mesh::load(comm, &case, 1, &|_| Ok(()), None).unwrap();
    let folder = comm.is_root().then(|| tempfile::tempdir().unwrap());
    let name = folder.as_ref().map(|folder| folder.path().display().to_string()).unwrap_or_default();
    let path = Path::new(&comm.broadcast_text(0, name)).join("large.vtkhdf");

    // Each value is its own place in the dataset.
    let mut values = Vec::with_capacity(mesh.geometry.owned_cells * WIDTH);
    for cell in &mesh.geometry.cells[..mesh.geometry.owned_cells] {
        values.extend((0..WIDTH).map(|k| (cell.id.0 as usize * WIDTH + k) as f64));
    }
    let arrays = vec![Array { name: "wide".into(), location: Location::Cells, width: WIDTH, values }];
    let traits = Traits {
        unknowns: 0,
        order: 1,
        discontinuous: false,
        has_pressure: false,
        has_lumped_energy: false,
        pressure_lag: 0.0,
    };
    Fields::new(path.clone(), &mesh, traits, &arrays).unwrap().create(0.0, arrays).unwrap();
    assert!(path.metadata().unwrap().len() > 4 << 30);

    // Each rank reads what another wrote.
    let rows = Blocks::new(comm, mesh.total_cells, 1).of_rank(comm.size() - 1 - comm.rank());
    let places = rows.start as usize * WIDTH..rows.end as usize * WIDTH;
    let found = Shared::open(comm, &path).unwrap().read::<f64>("VTKHDF/CellData/wide", rows.start, places.len());
    assert!(found.unwrap().into_iter().eq(places.map(|place| place as f64)));
    comm.barrier();
    comm.finish();
}
