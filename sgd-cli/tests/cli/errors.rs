//! Bad input gets the right exit status, and a message that names the cause and the place.

use crate::support::Folder;

#[test]
fn bad_data_is_named_with_its_line() {
    let folder = Folder::new();
    for (content, arguments, words) in [
        ("y,x\n1,1\n0,2\n-2,3\n", "'y ~ x' --model poisson", &["line 4", "`y` is -2", "zero or positive"][..]),
        ("y,x\n1,1\n\n2,NA\n0,2\n", "'y ~ x' --model gamma", &["line 5", "positive"]),
        ("y,x\n1,1\n0,2\n2,3\n", "'y ~ x' --model binomial", &["line 4", "between 0 and 1"]),
        ("y,x\nno,1\nno,2\n", "'y ~ x' --model binomial", &["`y`", "one class"]),
        ("y,x\na,1\nb,2\nc,3\n", "'y ~ x' --model binomial", &["more than 2 classes", "multinomial"]),
        ("y,x\n1,1\n2,1..5\n3,4\n", "'y ~ x'", &["line 3", "\"x\"", "1..5"]),
        ("y,x\n1,1\n2,inf\n3,4\n", "'y ~ x'", &["line 3", "not finite"]),
        ("y,x\n1,1\n2,0\n3,4\n", "'y ~ log(x)'", &["line 3", "log(x)", "x = 0"]),
        ("y,dose\n1,1\n", "'y ~ dosee'", &["dosee", "did you mean \"dose\""]),
        ("y,x,w\n1,1,1\n2,2,-1\n", "'y ~ x' --weights w", &["line 3", "`w` is -1"]),
        ("y,x,w\n1,1,0\n2,2,0\n", "'y ~ x' --weights w", &["no rows"]),
        ("y,x\n", "'y ~ x'", &["no rows"]),
        ("", "'y ~ x'", &["empty"]),
        ("y,x\n1,NA\n", "'y ~ x'", &["no rows left", "column \"x\""]),
        ("y,g\n1,12345678901234567890\n2,5\n", "'y ~ factor(g + 0)'", &["more digits"]),
        ("y,x\n1,1\n2,2,2\n3,3\n", "'y ~ x'", &["line 3", "3 fields"]),
        ("y,x\n1,1\n2\n3,3\n", "'y ~ x'", &["line 3", "1 fields"]),
        ("y,x\n1,a\ny,x\n3,b\n", "'y ~ x'", &["line 3", "header is repeated"]),
        ("y,x,x\n1,1,2\n", "'y ~ x'", &["line 1", "repeats \"x\""]),
        ("y,age,AGE\n1,1,2\n", "'y ~ Age'", &["repeats"]),
        ("y,x\n1,\"a\n2,b\n", "'y ~ x'", &["line 2", "never closed"]),
        ("y;x\n1;1.234\n2;2.345\n", "'y ~ x'", &["line 2", "ambiguous", "--decimal"]),
        ("y,x\n1,$5\n2,£7\n", "'y ~ x'", &["currency"]),
        ("y,day\n1,2024-01-05\n2,2024-01-06\n", "'y ~ .'", &["dates", "- day"]),
        ("y,id\n1,a\n2,b\n3,c\n4,d\n5,e\n", "'y ~ .'", &["identifier", "- id"]),
        ("y,x\n1,1e200\n2,-1e200\n", "'y ~ x'", &["rescale"]),
        ("t,d,x\n1,0,1\n2,0,3\n", "'Surv(t, d) ~ x' --model cox", &["no event"]),
        ("s,t,d,x\n0,1,1,1\n2,2,0,3\n", "'Surv(s, t, d) ~ x' --model cox", &["line 3", "not after the start"]),
        ("y,x\n1,1\n2,3\n", "'y ~ x' --se sandwich", &["too few"]),
    ] {
        folder.write("bad.csv", content).fails(&format!("fit bad.csv --formula {arguments}"), 1, words);
    }
    folder.fails("fit absent.csv --formula 'y ~ x'", 1, &["absent.csv"]);
    folder.write("book.csv", b"PK\x03\x04\0\0").fails("fit book.csv --formula 'y ~ x'", 1, &["workbook"]);
    folder.write("other.csv", "y,a\n1,2\n").fails("fit other.csv trial.csv --formula 'y ~ .'", 1, &["other columns"]);
}

#[test]
fn bad_usage_exits_with_2() {
    let folder = Folder::new();
    for (arguments, word) in [
        ("'y ~ a +'", "character 8"),
        ("'y a'", "`~`"),
        ("'y ~ (a'", "`)`"),
        ("'y ~ a^2'", "I(a^2)"),
        ("'y ~ lg(a)'", "did you mean \"log\""),
        ("'y ~ y'", "also a term"),
        ("'y ~ a' --model cox", "Surv(time, event)"),
        ("'y ~ a' --tau 0.3", "--model quantile"),
        ("'y ~ a' --link logit", "does not take"),
        ("'y ~ a' --model quantile --tau 1", "tau is 1"),
        ("'count ~ a' --model negative-binomial --theta -1", "theta is -1"),
        ("'y ~ a' --lambda -1", "lambda is -1"),
        ("'y ~ a' --lambda 1 --alpha nan", "alpha is NaN"),
        ("'y ~ a' --lambda 1 --se sandwich", "penalty"),
        ("'y ~ a' --lambda 1 --cluster site", "--cluster"),
        ("'y ~ a' --lambda 1 --penalty-factor b=0", "no term \"b\""),
        ("'y ~ a' --passes 0", "at least 1"),
        ("'y ~ a' --se random-scaling", "one pass"),
        ("'y ~ a' --method implicit --passes 1 --se random-scaling", "averaged"),
        ("'y ~ a' --method implicit --passes 1 --se model", "last iterate"),
        ("'y ~ a' --se bootstrap --replicates 1", "replicates"),
        ("'y ~ a' --save trial.csv", "both written to"),
        ("'y ~ a' --memory lots", "64MB"),
    ] {
        folder.fails(&format!("fit trial.csv --formula {arguments}"), 2, &[word]);
    }
}

#[test]
fn limits_are_refused() {
    let folder = Folder::new();
    let fit = |formula: String| format!("fit trial.csv --formula '{formula}'");
    folder.fails(&fit(format!("y ~ {}a{}", "(".repeat(5000), ")".repeat(5000))), 2, &["nested"]);
    folder.fails(&fit("y ~ (.)^20".into()), 2, &["limit"]);
    folder.write("long.csv", format!("y,x\n1,a\n2,{}\n", "b".repeat(2 << 20))).fails(
        "fit long.csv --formula 'y ~ x'",
        1,
        &["line 3", "limit"],
    );
    folder.write("endless.csv", format!("y,x\n1,a\n2,\"{}", "b\n".repeat(9 << 20))).fails(
        "fit endless.csv --formula 'y ~ x'",
        1,
        &["line 3", "limit"],
    );
    folder.write("wide.csv", "x,".repeat(300_000) + "y\n").fails(
        "fit wide.csv --formula 'y ~ .'",
        1,
        &["more columns"],
    );
    for (line, word) in [
        ("1 4000000000:1", "limit"),
        ("1 99999999999999999999999:1", "limit"),
        ("1 2:1 2:3", "twice"),
        ("1 2:nan", "finite"),
        ("x 1:1", "label"),
    ] {
        folder.write("bad.svm", format!("0 1:1\n{line}\n")).fails("fit bad.svm", 1, &["line 2", word]);
    }
}

#[test]
fn a_missing_optimum_exits_with_3_and_names_the_terms() {
    let folder = Folder::new();
    let rows: String = folder
        .read("trial.csv")
        .lines()
        .enumerate()
        .map(|(row, line)| {
            let is_marked = row % 40 == 7 && line.contains("yes");
            format!(
                "{line},{}\n",
                if row == 0 {
                    "mark"
                } else if is_marked {
                    "1"
                } else {
                    "0"
                }
            )
        })
        .collect();
    folder.write("marked.csv", rows);
    for link in ["logit", "probit", "cloglog"] {
        folder.fails(
            &format!("fit marked.csv --formula 'hit ~ a + mark + b' --model binomial --link {link}"),
            3,
            &["separation", "along mark\n"],
        );
    }
    folder.write("split.csv", "y,t,d,x,g\n0,4,1,1,a\n0,3,1,2,a\n1,2,1,3,b\n1,1,1,4,b\n");
    for arguments in [
        "'y ~ x' --model binomial",
        "'y ~ x' --model quasi-binomial",
        "'g ~ x' --model multinomial",
        "'y ~ g' --model poisson",
        "'Surv(t, d) ~ x' --model cox",
    ] {
        folder.fails(&format!("fit split.csv --formula {arguments}"), 3, &["no optimum exists"]);
        assert_eq!(folder.json(&format!("fit split.csv --formula {arguments} --lambda 0.01"))["converged"], true);
    }
}

#[test]
fn aliased_terms_are_null_with_a_warning() {
    let run = Folder::new().run("fit trial.csv --formula 'y ~ wins + a + losses' --json");
    assert!(
        run.status == 0 && run.err.contains("aliased") && run.out.contains(r#""name":"losses","estimate":null"#),
        "{}",
        run.err
    );
}

#[test]
fn text_from_a_file_stays_text() {
    let folder = Folder::new();
    folder.write("odd.csv", "y,\u{1b}[2Jx\n=cmd(),1\n\"a,b\",2\n=cmd(),3\n\"a,b\",4\n=cmd(),0\n");
    assert!(!folder.out("fit odd.csv --formula 'y ~ .' --model binomial --save model.json").contains('\u{1b}'));
    assert_eq!(
        folder.out("predict model.json odd.csv --type class"),
        "class\n'=cmd()\n'=cmd()\n\"a,b\"\n\"a,b\"\n'=cmd()\n"
    );
}

#[test]
fn a_flag_that_does_nothing_gets_a_warning() {
    let run = Folder::new().run("fit trial.csv --formula 'y ~ a' --method saga --burn-in 5");
    assert!(run.status == 0 && run.err.contains("--burn-in has no effect"), "{}", run.err);
}

#[test]
fn clusters_in_the_formula_act_as_the_flag() {
    let folder = Folder::new();
    let command = "fit trial.csv --formula 'y ~ a + cluster(site)'";
    let by_flag = folder.json("fit trial.csv --formula 'y ~ a' --cluster site --se sandwich");
    assert_eq!(folder.json(&format!("{command} --se sandwich"))["coefficients"], by_flag["coefficients"]);
    folder.fails(&format!("{command} --lambda 1"), 2, &["penalised"]);
    folder.fails("fit - --formula 'y ~ a + cluster(site)' --passes 1", 2, &["second pass"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_thousand_classes_are_refused_where_memory_is_short() {
    let folder = Folder::new();
    let rows: String = (0..3000).map(|row| format!("c{},{}\n", row % 1000, row % 17)).collect();
    folder.write("classes.csv", format!("y,x\n{rows}"));
    let fit = "sgd fit classes.csv --formula 'y ~ x' --model multinomial --threads 2";
    let run = folder.shell(&format!("ulimit -v 2000000; {fit}"));
    assert!(run.status == 1 && run.err.contains("GB of memory"), "{}", run.err);
}
