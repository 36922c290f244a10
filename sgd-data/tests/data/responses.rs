//! Responses in their types, and frequencies.

use std::sync::Mutex;

use sgd_data::{Error, Outcome, Request, Response, Spell};

use crate::support::*;

fn responses<R: Response + Send>(table: &str, request: Request) -> Result<Vec<R>, Error> {
    let (frame, seen) = (text(table).load(&request)?, Mutex::new(Vec::new()));
    frame.typed_dataset::<f64, R, _>(&frame.design()?, |y| seen.lock().unwrap().push(y))?;
    Ok(seen.into_inner().unwrap())
}

#[test]
fn each_outcome_has_its_type() {
    let table = "s,t,d,g,x\n0,4,2,b,1\n1,3,1,a,5\n";
    let with = |formula, outcome| ask(formula).outcome(outcome);
    assert_eq!(responses::<f64>(table, with("cbind(s, t) ~ x", Outcome::Binary)).unwrap(), [0.0, 0.25]);
    assert_eq!(responses::<usize>(table, with("g ~ x", Outcome::Class)).unwrap(), [1, 0]);
    assert_eq!(
        responses::<Vec<f64>>(table, with("cbind(t, d) ~ x", Outcome::Numbers)).unwrap(),
        [[4.0, 2.0], [3.0, 1.0]]
    );
    let spells = |formula, outcome| {
        let fields = |spell: Spell| (spell.start, spell.stop, spell.event, spell.stratum);
        responses(table, with(formula, outcome)).unwrap().into_iter().map(fields).collect::<Vec<_>>()
    };
    assert_eq!(
        spells("Surv(s, t, d) ~ x + strata(g)", Outcome::Survival),
        [(Some(0.0), 4.0, true, 1), (Some(1.0), 3.0, false, 0)]
    );
    assert_eq!(spells("Surv(t) ~ 1", Outcome::Duration), [(None, 4.0, true, 0), (None, 3.0, true, 0)]);
    assert_refused(responses::<f64>(table, with("g ~ x", Outcome::Class)), &["Class", "f64"]);
}

#[test]
fn a_spell_is_still_four_numbers() {
    let frame = text("t,d,g,x\n4,1,a,0\n3,0,b,1\n")
        .load(&ask("Surv(t, d) ~ x + strata(g)").outcome(Outcome::Survival))
        .unwrap();
    let seen = Mutex::new(Vec::new());
    frame.dataset::<f64, _>(&frame.design().unwrap(), |y| seen.lock().unwrap().extend_from_slice(y)).unwrap();
    assert_eq!(seen.into_inner().unwrap(), [f64::NEG_INFINITY, 4.0, 1.0, 0.0, f64::NEG_INFINITY, 3.0, 0.0, 1.0]);
}

#[test]
fn only_a_model_without_an_intercept_of_its_own_ignores_its_removal() {
    let width = |formula, outcome| {
        text("t,g\n4,a\n3,b\n").load(&ask(formula).outcome(outcome)).unwrap().design().unwrap().width()
    };
    assert_eq!([Outcome::Survival, Outcome::Duration].map(|outcome| width("Surv(t) ~ 0 + g", outcome)), [1, 2]);
    assert_eq!(width("t ~ 0 + g", Outcome::Ordered), 1);
}

#[test]
fn ordered_classes_keep_their_order() {
    let classes = |cells: &str, response: &str| {
        let frame = text(column(cells)).load(&ask(&format!("{response} ~ y")).outcome(Outcome::Ordered)).unwrap();
        (frame.design().unwrap().classes().unwrap().join(" "), frame.notes().len())
    };
    assert_eq!(classes("low|high|mid", "factor(x, levels = c('low', 'mid', 'high'))"), ("low mid high".into(), 0));
    assert_eq!(classes("10|9|2", "x"), ("2 9 10".into(), 0));
    assert_eq!(classes("low|high|mid", "ordered(x)"), ("high low mid".into(), 1));
}

#[test]
fn frequencies_give_the_long_tables_design() {
    let table = "y,g,n\n1,a,0\n2,b,3\n3,c,2\n4,d,9\n5,e,2\n6,f,2\n";
    let frame = text(table).load(&ask("y ~ .").frequencies("n")).unwrap();
    assert_eq!(
        (frame.rows(), frame.dropped(), frame.design().unwrap().names().join(" ")),
        (5, 0, "gc gd ge gf".into())
    );
    for count in ["1.5", "-1", "2000000000000000"] {
        assert_refused(
            text(table.replace('9', count)).load(&ask("y ~ g").frequencies("n")),
            &["line 5", count, "whole number"],
        );
    }
}

#[test]
fn frequencies_give_the_long_tables_fit() {
    let row = |row: usize| format!("{:.3},{},g{},{}\n", (row as f64).sin(), row * row % 17, row % 3, row % 4);
    let table = |copies: fn(usize) -> usize| {
        (0..300).fold("y,x,g,n\n".to_owned(), |table, at| table + &row(at).repeat(copies(at)))
    };
    let formula = "y ~ poly(x, 2) + g";
    let long = least_squares::<f64>(&text(table(|row| row % 4)).load(&ask(formula)).unwrap());
    for memory in [1 << 30, 1 << 12] {
        let short =
            least_squares::<f64>(&text(table(|_| 1)).memory(memory).load(&ask(formula).frequencies("n")).unwrap());
        assert_close(short.estimates(), long.estimates(), 1e-6, "estimates");
        assert_close(short.std_errors().unwrap(), long.std_errors().unwrap(), 1e-6, "errors");
    }
}
