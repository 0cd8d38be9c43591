use super::*;
use crate::mesh::describe;
use crate::mesh::vector::{add_scaled, sub};
use crate::mesh::whole::corner_frames;
use keelflow_fuzz::fuzz;

fn read(bytes: &[u8], origin: &str, periodic: [bool; 3]) -> Result<WholeMesh> {
    super::read(bytes, origin, Wishes { periodic, ..Wishes::default() })
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../../tests/meshes/{name}.msh", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// An MSH 2.2 file. Nodes count from 1, and each element is its type and its nodes.
fn text(nodes: &[[f64; 3]], elements: &[&[usize]]) -> String {
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", nodes.len());
    text.extend(nodes.iter().zip(1..).map(|([x, y, z], tag)| format!("{tag} {x} {y} {z}\n")));
    text += &format!("$EndNodes\n$Elements\n{}\n", elements.len());
    for (element, tag) in elements.iter().zip(1..) {
        let nodes: Vec<_> = element[1..].iter().map(usize::to_string).collect();
        text += &format!("{tag} {} 2 1 1 {}\n", element[0], nodes.join(" "));
    }
    text + "$EndElements\n"
}

/// Quads between the lines of a grid.
fn grid(xs: &[f64], ys: &[f64]) -> String {
    let nodes: Vec<_> = ys.iter().flat_map(|&y| xs.iter().map(move |&x| [x, y, 0.0])).collect();
    let width = xs.len();
    let firsts = (1..nodes.len() - width).filter(|first| first % width != 0);
    let quads: Vec<_> = firsts.map(|first| [3, first, first + 1, first + 1 + width, first + width]).collect();
    text(&nodes, &quads.iter().map(|quad| &quad[..]).collect::<Vec<_>>())
}

fn assert_refused(bytes: impl AsRef<[u8]>, periodic: [bool; 3], cause: &str) {
    let error = read(bytes.as_ref(), "a.msh", periodic).expect_err(cause);
    assert!(error.to_string().starts_with("a.msh") && error.to_string().contains(cause), "{error}");
}

fn assert_invariants(mesh: &WholeMesh) {
    let (points, cells) = (&mesh.piece.points, &mesh.piece.cells);
    let mut vertices: Vec<u64> = points.iter().map(|point| point.vertex.0).collect();
    vertices.sort_unstable();
    vertices.dedup();
    assert!(vertices.iter().copied().eq(0..vertices.len() as u64));
    assert!(points.iter().zip(0..).all(|(p, id)| p.id.0 == id) && cells.iter().zip(0..).all(|(c, id)| c.id.0 == id));
    let mut used = vec![false; mesh.labels.patches.len()];
    for cell in cells {
        let x = cell.corners.map(|point| points[point as usize].x);
        assert!(corner_frames(cell.kind(), &x).all(|(determinant, _)| determinant > 0.0));
        (0..6).filter_map(|facet| cell.patch(facet)).for_each(|patch| used[patch] = true);
    }
    assert!(!used.contains(&false));
}

#[test]
fn periodic_copies_lie_exactly_a_period_apart() {
    let rough = grid(&[0.0, 0.3, 0.6, 1.0], &[0.0, 0.3, 0.6, 1.0]).replace("8 1 0.3", "8 0.9999999 0.3000002");
    for (bytes, axes, copies) in [(sample("torus-41"), [false; 3], 9), (rough.into(), [true, true, false], 7)] {
        let mesh = read(&bytes, "a.msh", axes).unwrap();
        assert_invariants(&mesh);
        let points = &mesh.piece.points;
        assert_eq!((mesh.labels.periods.len(), points.len() - describe(&mesh).vertices), (2, copies));
        for (a, b) in points.iter().flat_map(|a| points.iter().map(move |b| (a, b))) {
            let is_whole = sub(a.x, b.x).iter().all(|x| x.fract() == 0.0);
            assert_eq!(a.vertex == b.vertex, is_whole);
        }
    }
}

#[test]
fn the_case_may_repeat_or_add_to_the_periods_of_the_file() {
    let vertices = |name, axes| describe(&read(&sample(name), name, axes).unwrap()).vertices;
    assert_eq!(
        [[false; 3], [false, false, true]].map(|axes| [vertices("hexes", axes), vertices("tets", axes)]),
        [[48, 64], [48, 48]]
    );
    let mesh = describe(&read(&sample("hexes"), "hexes", [true; 3]).unwrap());
    assert_eq!((mesh.vertices, mesh.boundary_facets, mesh.periods.len()), (27, 0, 3));
}

#[test]
fn periodic_faults_are_named() {
    let (x, four) = ([true, false, false], [0.0, 1.0, 2.0, 3.0]);
    assert_refused(grid(&four[..2], &four), x, "at least 3 cells wide");
    assert_refused(grid(&four[..3], &four), x, "at least 3 cells wide");
    assert_refused(grid(&four, &four).replace("8 3 1 0", "8 3 1.001 0"), x, "x = 0 and x = 3 do not match");
    let links = |pairs: &str| format!("{}$Periodic\n1\n1 2 4\n4\n{pairs}\n$EndPeriodic\n", grid(&four, &four));
    assert!(read(links("4 1 8 5 12 9 16 13").as_bytes(), "a.msh", [false; 3]).is_ok());
    assert_refused(links("1 1 2 5 3 9 4 13"), [false; 3], "not rotations");
    assert_refused(links("3 1 7 5 11 9 15 13"), [false; 3], "do not match");
}

#[test]
fn a_cell_that_snapping_flattens_is_refused() {
    // The last quad of the first row has a corner of just under 180 degrees, until its node 8 moves to y = 1.
    let four = [0.0, 1.0, 2.0, 3.0];
    let text = grid(&four, &four).replace("\n7 2 1 0", "\n7 2.5 0.5 0").replace("\n8 3 1 0", "\n8 3 0.99999 0");
    assert!(read(text.as_bytes(), "a.msh", [false; 3]).is_ok());
    assert_refused(text, [true, false, false], "flat once the periodic sides match");
}

#[test]
fn faulty_cells_are_named() {
    let nodes = [[0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 1., 0.], [2., 0., 0.], [0.6, 0.3, 0.], [0., -1., 0.]];
    let table: [(&[&[usize]], &str); 10] = [
        (&[&[2, 1, 2, 5]], "element 1 at (1.0, 0.0) is flat"),
        (&[&[2, 1, 2, 2]], "is flat"),
        (&[&[3, 1, 2, 4, 3]], "is tangled"),
        (&[&[3, 1, 2, 3, 6]], "not convex"),
        (&[&[2, 1, 2, 3], &[2, 2, 1, 4]], "tangled"),
        (&[&[2, 1, 2, 3], &[2, 2, 3, 1]], "is a duplicate of element 1"),
        (&[&[2, 1, 2, 3], &[2, 1, 2, 4], &[2, 1, 2, 7]], "non-manifold"),
        (&[&[2, 1, 2, 4], &[2, 2, 5, 3]], "2 disconnected pieces"),
        (&[&[2, 1, 2, 8]], "a.msh:16: $Elements: element 1 has node 8"),
        (&[&[1, 1, 2]], "Physical Surface"),
    ];
    for (elements, cause) in table {
        assert_refused(text(&nodes, elements), [false; 3], cause);
    }
    let tilted = nodes.map(|x| add_scaled(x, x[0], [0.0, 0.0, 1.0]));
    assert_refused(text(&tilted, &[&[2, 1, 2, 3]]), [false; 3], "Physical Volume");
    assert_refused(text(&[[f64::NAN; 3]], &[]), [false; 3], "not finite");
}

#[test]
fn cracks_and_missing_parts_give_a_warning() {
    let nodes = [[0., 0., 0.], [1., 0., 0.], [0., 1., 0.], [-1., 0., 0.], [0., -1., 0.], [1., 0., 0.]];
    let slit = text(&nodes, &[&[2, 1, 2, 3], &[2, 1, 3, 4], &[2, 1, 4, 5], &[2, 1, 5, 6]]);
    let warnings = |text: String| read(text.as_bytes(), "a.msh", [false; 3]).unwrap().warnings.concat();
    assert!(warnings(slit).contains("cells touch near (1.0, 0.0)"));
    assert!(warnings(text(&nodes, &[&[2, 1, 2, 3], &[1, 4, 5]])).contains("touch no cell"));
    let nodes = [[0., 0., 0.], [1., 0., 0.], [0., 1., 0.], [-1., 0., 0.], [0., -1., 0.], [0.5, 0., 0.]];
    let hanging = text(&nodes, &[&[2, 1, 2, 3], &[2, 1, 3, 4], &[2, 1, 4, 5], &[2, 1, 5, 6], &[2, 6, 5, 2]]);
    assert!(warnings(hanging).contains("hanging nodes"));
}

#[test]
fn big_endian_files_are_read() {
    let ints = |values: &[i32]| values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<u8>>();
    let mut bytes = [&b"$MeshFormat\n2.2 1 8\n"[..], &ints(&[1]), b"\n$EndMeshFormat\n$Nodes\n3\n"].concat();
    for (tag, x) in [(900, [0., 0., 0.]), (5, [2., 0., 0.]), (70, [0., 3., 0.])] {
        bytes.extend(ints(&[tag]).into_iter().chain(x.into_iter().flat_map(f64::to_be_bytes)));
    }
    bytes.extend([&b"\n$EndNodes\n$Elements\n1\n"[..], &ints(&[2, 1, 0, 1, 5, 900, 70]), b"\n$EndElements"].concat());
    assert_eq!(describe(&read(&bytes, "a.msh", [false; 3]).unwrap()).volume, 3.0);
}

#[test]
fn a_file_cut_anywhere_inside_a_section_is_refused_as_truncated() {
    for name in ["torus-22", "torus-41", "torus-22-binary", "torus-41-binary"] {
        let bytes = sample(name);
        let after_elements = bytes.windows(12).position(|word| word == b"$EndElements").unwrap() + 12;
        for length in (1..bytes.len() - 1).filter(|length| !(after_elements..after_elements + 2).contains(length)) {
            assert_refused(&bytes[..length], [false; 3], "truncated");
        }
    }
}

#[test]
fn fuzz_meshes() {
    let names = [
        "channel-22",
        "channel-41",
        "channel-22-binary",
        "channel-41-binary",
        "channel-22-partitioned",
        "channel-41-partitioned",
        "torus-22",
        "torus-41",
        "torus-22-binary",
        "torus-41-binary",
        "tets",
        "hexes",
        "prisms",
        "sector",
    ];
    let samples = names.map(sample);
    let words =
        ["$Nodes\n", "$EndNodes\n", "$Elements", "$Periodic", "$Entities", "$Comments", "Affine", "\"", "\r", " 1"];
    fuzz(&samples.each_ref().map(Vec::as_slice), &words, |bytes| {
        let periodic = [bytes.len() % 3 == 0, bytes.len() % 5 == 0, bytes.len() % 7 == 0];
        let wishes = Wishes { periodic, only_simplices: bytes.len() % 2 == 0, curved: None };
        let mesh = super::read(bytes, "a.msh", wishes).inspect(assert_invariants);
        mesh.is_ok_and(|mesh| describe(&mesh).volume.is_finite())
    });
}
