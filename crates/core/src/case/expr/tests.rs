use std::f64::consts::PI;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::case::CellKind;
use crate::fem::CellMap;
use keelflow_fuzz::fuzz;

const AT: At = At { x: [3.0, 2.0, 0.0], t: 0.5, nu: 0.25, h: 0.125, vertices: &[(GlobalId(7), 1.0)], inputs: &[] };

fn compile(text: &str) -> Result<Expr, String> {
    Ok(Expr::new(Scope::default().compile(text)?, text.into(), "a.toml:3: key".into()))
}

fn value(text: &str) -> f64 {
    compile(text).unwrap().eval(&AT).unwrap()
}

#[test]
fn operators_follow_mathematical_convention() {
    let table = [
        ("1/2", 0.5),
        ("-x^2", -9.0),
        ("-x**2", -9.0),
        ("2^x^y", 512.0),
        ("y^-2", 0.25),
        ("2^-y*x", 0.75),
        ("(-y)^3", -8.0),
        ("x - y - 1", 0.0),
        ("12/x/y", 2.0),
        ("1 + x*y", 7.0),
        ("x - -y", 5.0),
        (".5 + 5. + 1e1 + 2.5E-1", 15.75),
        ("t + nu + h + z", 0.875),
        ("x > y && y >= 2 || z", 1.0),
        ("x == 3 and y != 2", 0.0),
        ("!(x < y) + (x <= 3)", 2.0),
        ("min(x, y, 5) + max(x, y)", 5.0),
        ("mod(-x, y) + x % y", 2.0),
        ("hypot(x, 4) * sign(-x) + sign(z)", -5.0),
        ("log(e) + atan2(z, -1)", 1.0 + PI),
        ("1 + if(x < y, 10, if(t, 20, 30))*2", 41.0),
        (" \n x\u{a0}+\t1 ", 4.0),
    ];
    for (text, expected) in table {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn only_the_branch_taken_can_fail() {
    assert_eq!(value("if(z > 0, 2/z, 5)"), 5.0);
    assert_eq!(value("if(z == 0, 5, log(-x))"), 5.0);
    assert_eq!(value("if(x < 0 && sqrt(-x) < 1, 1, 2)"), 2.0);
    for text in ["2/z", "if(sqrt(-x) < 1, 1, 2)", "if(log(-x), 1, 1) > 0", "min(sqrt(-x), 1)", "max(1, sqrt(-x))"] {
        let message = compile(text).unwrap().eval(&AT).unwrap_err().to_string();
        assert!(message.starts_with("a.toml:3: key: ") && message.ends_with("(3, 2, 0), t = 0.5"), "{message}");
    }
}

#[test]
fn constants_are_folded_and_dependencies_known() {
    assert_eq!(compile("if(2 > 1, sqrt(16)/2^3, x)").unwrap().constant(), Some(0.5));
    let depends =
        |text| compile(text).map(|e| (e.constant().is_some(), e.depends_on_space(), e.depends_on_time())).unwrap();
    assert_eq!(depends("2*pi"), (true, false, false));
    assert_eq!(depends("random(1)"), (false, true, false));
    assert_eq!(depends("1 + nu"), (false, false, true));
}

#[test]
fn faults_are_named() {
    let table = [
        ("", "at the end"),
        ("2x", "needs `*`"),
        ("x(1 - x)", "needs `*`"),
        ("sin(x", "expected `,` or `)`"),
        ("(x))", "expected an operator at `)`"),
        ("sni(x)", "did you mean `sin`"),
        ("PI", "did you mean `pi`"),
        ("sin", "is a function"),
        ("0,5", "decimals take a point"),
        ("1.2.3", "not a number"),
        ("x = 1", "`==`"),
        ("0 < x < 1", "do not chain"),
        ("1 \u{2212} x", "U+2212"),
        ("if(x, 1)", "takes 3 arguments"),
        ("max(x)", "2 or more"),
        ("random(x)", "constant whole number"),
    ];
    for (text, cause) in table {
        let message = compile(text).unwrap_err();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

#[test]
fn depth_is_limited_and_length_is_not_depth() {
    for opener in ["(", "-", "sin(", "x^", "if(x, 1, ", "x - ("] {
        let message = compile(&format!("{}x", opener.repeat(50_000))).unwrap_err();
        assert!(message.contains("nested too deeply") && message.len() < 200, "{message}");
    }
    assert_eq!(value(&["x*y"; 10_000].join(" + ")), 60_000.0);
    assert_eq!(value(&format!("{}y{}", "x - (".repeat(40), ")".repeat(40))), 2.0);
}

#[test]
fn random_is_uniform_independent_and_linear_between_vertices() {
    let at = |seed: u64, vertices: &[(GlobalId, f64)]| functions::random(seed, vertices);
    let draws = |seed| (0..20_000).map(move |id| at(seed, &[(GlobalId(id), 1.0)]));
    let mean = |values: &mut dyn Iterator<Item = f64>| values.sum::<f64>() / 20_000.0;
    assert!(draws(1).all(|value| value.abs() <= 1.0) && mean(&mut draws(1)).abs() < 0.02);
    assert!((mean(&mut draws(1).map(|value| value * value)) - 1.0 / 3.0).abs() < 0.01);
    assert!(mean(&mut draws(1).zip(draws(2)).map(|(a, b)| a * b)).abs() < 0.01);
    assert!(mean(&mut draws(1).zip(draws(1).skip(1)).map(|(a, b)| a * b)).abs() < 0.01);
    let ends: Vec<f64> = draws(1).take(2).collect();
    assert_eq!(at(1, &[(GlobalId(0), 0.25), (GlobalId(1), 0.75)]), 0.25 * ends[0] + 0.75 * ends[1]);
}

/// Expressions with their values at `AT`, worked out directly.
fn trees() -> impl Strategy<Value = (String, f64)> {
    let leaves = prop::sample::select(&[("x", 3.0), ("t", 0.5), ("z", 0.0), ("2", 2.0), ("0", 0.0), ("0.3", 0.3)]);
    leaves.prop_map(|(text, value)| (text.to_owned(), value)).prop_recursive(6, 60, 3, |inner| {
        (0..7, inner.clone(), inner.clone(), inner).prop_map(|(op, (a, x), (b, y), (c, z))| match op {
            0 => (format!("({a} + {b})"), x + y),
            1 => (format!("({a} - {b})"), x - y),
            2 => (format!("({a}*{b})"), x * y),
            3 => (format!("({a}/(1 + {b}^2))"), x / (1.0 + y * y)),
            4 => (format!("cos(-{a})"), f64::cos(-x)),
            5 => (format!("({a} < {b})"), f64::from(x < y)),
            _ => (format!("if({a}, {b}, {c})"), if x != 0.0 { y } else { z }),
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Default::default() })]
    #[test]
    fn folding_and_jumps_change_no_value((text, expected) in trees()) {
        prop_assert_eq!(value(&text), expected);
    }

    #[test]
    fn a_table_has_the_values_of_its_points((text, _) in trees(), noise in any::<bool>(), count in 1..20) {
        // The condition divides the cell, so some groups of points must be taken one by one.
        let texts = [text.clone(), format!("if(x < 1.5, {text}, y - t)"), if noise { "random(1)" } else { "nu" }.into()];
        let field = texts.map(|text| compile(&text).unwrap()).to_vec();
        let map = CellMap::from_corners(CellKind::Triangle, std::array::from_fn(|a| [[0.0; 3], AT.x, [0.0, 1.0, 0.0]][a % 3]));
        let (points, mut table) = (Vec::from_iter((0..count).map(|q| map.at([f64::from(q) / 20.0, 0.0, 0.0]))), vec![[1.0; 3]]);
        map.tabulate(&points, AT, &field, &mut table).unwrap();
        let single = points.iter().map(|point| map.evaluate(point, AT, |at| eval_vector(Some(&field), at)).unwrap());
        prop_assert_eq!(table, Vec::from_iter(single));
    }
}

#[test]
fn a_remembered_result_is_that_of_its_own_function_and_argument() {
    // Far more pairs than slots, each of them twice.
    for argument in (-400..400).map(|k| f64::from(k) / 64.0).chain([0.0, -0.0, f64::NAN]) {
        for (name, function) in functions::UNARY.iter().chain(functions::UNARY) {
            let (found, expected) = (functions::remembered(*function, argument), function(argument));
            assert_eq!(found.to_bits(), expected.to_bits(), "{name}({argument})");
        }
    }
}

#[test]
fn fuzz_expressions() {
    let samples = [
        "if(x <= 0.2, 5, if(y > 1 && t < 2, 2/x - 5, 0))",
        "-x^2*exp(-8*pi**2*nu*t) + min(x, 1e-3, random(3))",
        "f(t/100) * `force.a b.x` + if(0, f(2), probe.a.u)",
    ];
    let words =
        ["(", ")", "-", "^", "**", "if(x,", "x-(", ",", "+x", "*y", "||", "!", "e", ".", "é", "max(", "sin", "`", "f("];
    fuzz(&samples.map(str::as_bytes), &words, |bytes| {
        let (text, mut scope) = (String::from_utf8_lossy(bytes), Scope::default());
        scope.tables.push(Table { name: "f".into(), file: "f.csv".into(), rows: vec![[0.0, 1.0], [1.0, 3.0]] }.into());
        let kind = [Inputs::None, Inputs::Solution, Inputs::Columns][bytes.len() % 3];
        scope.compile_with(&text, kind).is_ok_and(|(program, inputs)| {
            let at = At { inputs: &vec![0.5; inputs.len()], ..AT };
            Expr::new(program, text.into(), "a.toml:3: key".into()).eval(&at).is_ok_and(f64::is_finite)
        })
    });
}
