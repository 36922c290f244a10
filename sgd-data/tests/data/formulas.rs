//! Formulas give R's columns. `tests/data/formulas/make.R` recorded those.

use std::collections::BTreeMap;

use serde::Deserialize;
use sgd_data::{Formula, Input, Outcome};

use crate::support::*;

#[derive(Deserialize)]
struct Case {
    terms: String,
    frequencies: bool,
    names: Vec<String>,
    matrix: Vec<Vec<f64>>,
    new: Option<Vec<Vec<f64>>>,
}

fn recorded<T: serde::de::DeserializeOwned>(name: &str) -> T {
    serde_json::from_slice(&std::fs::read(fixture("formulas").join(name)).unwrap()).unwrap()
}

fn table() -> String {
    std::fs::read_to_string(fixture("formulas/table.csv")).unwrap()
}

#[test]
fn names_and_values_are_those_of_r() {
    let (table, cases) = (table(), recorded::<Vec<Case>>("matrices.json"));
    assert!(cases.len() > 40);
    for Case { terms, frequencies, names, matrix: expected, new } in cases {
        let request = ask(&format!("y ~ {terms}"));
        let frame = text(&table).load(&if frequencies { request.frequencies("n") } else { request }).unwrap();
        let design = saved(&frame.design().unwrap_or_else(|error| panic!("{terms}: {error}")));
        assert_eq!((design.names(), frame.rows()), (names, expected.len()), "{terms}");
        let is_used = |line: &&str| !(line.starts_with("NA") || frequencies && line.ends_with(",0\n"));
        let used: String = table.split_inclusive('\n').filter(is_used).collect();
        assert_close(&matrix(text(used), &design).concat(), &expected.concat(), 1e-9, &terms);
        if let Some(new) = new {
            assert_close(
                &matrix(Input::files([fixture("formulas/new.csv")]), &design).concat(),
                &new.concat(),
                1e-9,
                &terms,
            );
        }
    }
}

#[test]
fn strata_in_an_interaction_are_named_as_by_coxph() {
    for (terms, names) in recorded::<BTreeMap<String, Vec<String>>>("strata.json") {
        let design = text(table())
            .load(&ask(&format!("Surv(x) ~ {terms}")).outcome(Outcome::Survival))
            .unwrap()
            .design()
            .unwrap();
        assert_eq!(design.names(), names);
        assert!(!design.stratum_name(0).is_empty(), "{terms}");
    }
}

#[test]
fn what_is_learnt_from_the_fit_applies_to_later_rows() {
    let table = column("1|2|3|10");
    let later =
        |terms: &str, cell: &str| try_matrix(text(column(cell)), &saved(&read(&table, &format!("y ~ {terms}")).design));
    assert_eq!(later("I(x - mean(x)) + I(x/max(x))", "20").unwrap(), [[16.0, 2.0]]);
    assert_eq!(later("cut(x, 2) + as.numeric(factor(x))", "10").unwrap(), [[1.0, 4.0]]);
    assert_refused(later("cut(x, 2)", "11"), &["line 2", "no level", "x = 11"]);
    assert_refused(later("as.numeric(factor(x))", "4"), &["line 2", "no level of the fit"]);
}

#[test]
fn a_value_outside_the_listed_levels_is_missing_with_a_note() {
    let frame = text(column("1|5|7|20")).load(&ask("y ~ cut(x, c(0, 5, 10))")).unwrap();
    assert_eq!((frame.rows(), frame.dropped()), (3, 1));
    assert!(frame.notes()[0].contains("cut(x, c(0, 5, 10))"));
}

#[test]
fn mistakes_are_named() {
    for (terms, words) in [
        ("poly(k, 3)", &["more than 3 different values"][..]),
        ("poly(x, z)", &["one column"]),
        ("relevel(factor(g), ref = 'd')", &["no level \"d\""]),
        ("relevel(factor(g))", &["ref must be"]),
        ("factor(g, labels = c('A', 'B'))", &["2 labels for 3 levels"]),
        ("cut(x, c(1, 1))", &["all different"]),
        ("cut(x, 1:1e9)", &["100000 values"]),
        ("cut(x, breaks = 3, lables = 1)", &["cut takes"]),
        ("scale(I(0 * x))", &["varies"]),
        ("ordered(k)", &["polynomial contrasts"]),
        ("I(max(x, 3))", &["pmax"]),
        ("log(poly(x, 2))", &["cannot stand here"]),
        ("log(g)", &["line 2", "must be a number"]),
        ("as.numeric(g)", &["line 2", "as.numeric(factor(...))"]),
        ("x + cluster(g) + cluster(h)", &["second column of clusters"]),
        ("x:cluster(g)", &["interaction"]),
        ("pmn(x, 3)", &["did you mean \"pmin\""]),
    ] {
        assert_refused(try_read(|| text(table()), &format!("y ~ {terms}")), words);
    }
}

#[test]
fn a_column_hides_a_constant_but_not_a_switch() {
    assert_eq!(read("y,pi,t\n1,3,\n2,4,1\n", "y ~ poly(pi, 2, raw = T)").values, [3.0, 9.0, 4.0, 16.0]);
}

#[test]
fn names_may_have_combining_marks() {
    assert_eq!(read("y,उम्र,\u{e2}ge\n1,2,3\n", "y ~ उम्र + a\u{302}ge").names, ["उम्र", "\u{e2}ge"]);
}

#[test]
fn a_formula_tells_its_bar_and_its_cluster() {
    let parse = |text: &str| text.parse::<Formula>().unwrap();
    assert_eq!(
        ["y ~ x | g + h", "y ~ x + (1 | g)", "y ~ I(a | b)"].map(|text| parse(text).has_top_level_bar()),
        [true, false, false]
    );
    assert_eq!(parse("y ~ x + cluster(id)").cluster(), Some("id"));
    assert_eq!(read("y,x,id\n1,2,a\n", "y ~ . + cluster(id)").names, ["x"]);
}

#[test]
fn a_row_beyond_a_splines_boundary_says_so() {
    let design = read(table(), "y ~ bs(x, df = 4) + ns(z, df = 2)").design;
    let rows = text("x,z\n50,100\n100,0\n").predictors(&design, false).unwrap().next().unwrap().unwrap();
    let terms: Vec<_> = rows.into_iter().map(|row| row.unwrap().extrapolated.join(" ")).collect();
    assert_eq!(terms, ["", "bs(x, df = 4)"]);
}

#[test]
fn each_predictor_has_the_columns_of_its_own_formula() {
    let own = [("count", "g + x + g:h"), ("zero", "0 + g + z"), ("scale", "1"), ("shape", "poly(z, 2) + x + h")];
    let request = own[1..].iter().fold(ask(&format!("y ~ {}", own[0].1)), |request, (name, terms)| {
        request.predictor(format!("{name} ~ {terms}"))
    });
    let design = saved(&text(table()).load(&request).unwrap().design().unwrap());
    let (names, rows) = (design.names(), matrix(text(table()), &design));
    assert_eq!(names.iter().collect::<std::collections::HashSet<_>>().len(), names.len());
    for (index, (predictor, (name, terms))) in design.predictors().into_iter().zip(own).enumerate() {
        let alone = read(table(), &format!("y ~ {terms}"));
        assert_eq!(predictor.name.as_deref(), (index > 0).then_some(name));
        assert_eq!(predictor.has_intercept, alone.design.has_intercept());
        assert_eq!(Vec::from_iter(predictor.columns.iter().map(|&column| names[column].clone())), alone.names);
        assert_eq!(
            Vec::from_iter(rows.iter().flat_map(|row| predictor.columns.iter().map(|&column| row[column]))),
            alone.values
        );
    }
    assert_refused(text(table()).load(&ask("y ~ x").predictor("zero ~ 1").predictor("zero ~ x")), &["twice"]);
    assert_refused(text(table()).load(&ask("y ~ x").predictor("zero ~ offset(z)")), &["main formula"]);
}

#[test]
fn a_logarithm_is_whole_at_the_powers_of_its_base() {
    for base in [2_u64, 3, 5, 10] {
        let powers: Vec<String> = (0..16).map(|power| base.pow(power).to_string()).collect();
        let logarithms = read(column(&powers.join("|")), &format!("y ~ log(x, {base})")).values;
        assert_eq!(logarithms, (0..16).map(f64::from).collect::<Vec<_>>(), "{base}");
    }
}

#[test]
fn a_response_among_the_terms_gets_a_note() {
    let table = "y,x,start,event\n3,1,0,1\n5,2,1,0\n";
    assert!(read(table, "log(y) ~ x + x:y").notes.contains("\"y\" is in the response"));
    assert_eq!(read(table, "I(y * pi) ~ I(x * pi)").notes, "");
    let spells =
        |formula| text(table).load(&ask(formula).outcome(sgd_data::Outcome::Survival)).unwrap().notes().concat();
    assert!(spells("Surv(start, y, event) ~ log(y)").contains("`log(y)`"));
    assert_eq!(spells("Surv(start, y, event) ~ start"), "");
}

#[test]
fn a_product_of_splines_has_a_limit() {
    let cells: Vec<String> = (1..400).map(|x| x.to_string()).collect();
    let formula = "y ~ bs(x, df = 200):bs(log(x), df = 200):bs(sqrt(x), df = 200)";
    assert_refused(try_read(|| text(column(&cells.join("|"))), formula), &["8000000 columns", "limit", "1000000"]);
}
